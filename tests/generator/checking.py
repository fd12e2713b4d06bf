"""Runs a generated model, and compares each of its tables with the oracle's answer."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

import bugsvs
from tests.generator import description

DRAWS, CHAINS = 2500, 2
ERRORS_APART = 5
"""Among 100,000 comparisons, chance alone exceeds it about once in twenty runs of the whole."""
_ROUNDING, _LARGEST_HONEST_ERROR = 1e-3, 0.06
_LAPLACE_GAP, _LAPLACE_SHARE = 1.5, 0.1
"""A Bayes factor that is labelled as approximate may be this far out on the log scale, or by this share of its log."""


@dataclass
class Outcome:
    seed: int
    about: str
    misses: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """The run's warnings about convergence."""
    is_refused: bool = False

    @property
    def verdict(self):
        if self.is_refused:
            return "refused"
        if self.misses:
            return "wrong, with a warning" if self.doubts else "silently wrong"
        return "right, with a warning" if self.doubts else "right"


class _Comparison:
    def __init__(self, model, program, answer, tables):
        self.model, self.program, self.answer, self.tables = model, program, answer, tables
        self.misses = []
        self.marks = {}
        """For each row of the inclusion table, and each value of an index, the oracle's rows in which it holds."""
        for term, names in program.names.items():
            found = [name for name in names if name in tables["inclusion"]]
            self.marks[(found or names)[0]] = answer.terms[:, term] == 1
        self.terms = list(self.marks)
        if model.model_prior == "index":
            self.marks |= {f"M={k}": (answer.terms == row).all(axis=1) for k, row in enumerate(model.listed, 1)}
        if len(model.links) > 1:
            self.marks |= {f"L={k + 1}": answer.link == k for k in range(len(model.links))}

    def near(self, what, got, want, slack):
        if got is None or not abs(got - want) <= slack:
            self.misses.append(f"{what} is {got if got is None else format(got, '.4g')}, not {want:.4g} ± {slack:.2g}")

    def probability(self, what, got, error, marks, is_exact=False):
        """A rare state's reported error is itself uncertain, so that of independent draws is a floor."""
        want, own_error = self.answer.expectation(marks)
        floor = 0 if is_exact else np.sqrt((abs(want * (1 - want)) + 1 / DRAWS) / (DRAWS * CHAINS))
        error = min(max(error or 0, floor), _LARGEST_HONEST_ERROR)
        self.near(what, got, want, _ROUNDING + ERRORS_APART * np.hypot(error, own_error))

    def bayes_factor(self, name, row):
        prior = self.answer.prior @ self.marks[name]
        self.near(f"the prior of {name}", row.get("prior"), prior, _ROUNDING)
        if not 1e-9 < prior < 1 - 1e-9:
            return
        with np.errstate(divide="ignore"):
            stated = np.log(row["bayes_factor"]) if row.get("bayes_factor") is not None else None
        got = row["log_bayes_factor"] if row.get("log_bayes_factor") is not None else stated
        log_odds, own_error = self.answer.log_odds(self.marks[name])
        want, what = log_odds - logit(prior), f"the log Bayes factor of {name}"
        if row.get("method") == "exact":
            self.near(what, got, want, 0.01 + 1e-4 * abs(want) + ERRORS_APART * own_error)
        elif row.get("method") == "Laplace":
            self.near(what, got, want, max(_LAPLACE_GAP, _LAPLACE_SHARE * abs(want)) + ERRORS_APART * own_error)
        elif got is not None or row["probability"] < 1:
            implied = None if got is None else expit(got + logit(prior))
            self.probability(f"what the Bayes factor of {name} implies", implied, row["mcse"], self.marks[name])

    def inclusion(self):
        table = self.tables["inclusion"]
        if set(table) != set(self.terms):
            self.misses.append(f"the inclusion table has {sorted(table)}, not {sorted(self.terms)}")
        for name in table.keys() & set(self.terms):
            row = table[name]
            self.probability(name, row["probability"], row["mcse"], self.marks[name], row["method"] == "exact")
            self.bayes_factor(name, row)

    def choices(self):
        for name in self.marks.keys() - set(self.terms):
            row = self.tables["choices"].get(name)
            self.probability(name, row["probability"] if row else 0, row["mcse"] if row else 0, self.marks[name])
            if row:
                self.bayes_factor(name, row)

    def _rows_of(self, state):
        marks = [
            self.marks[name] == value if name in self.marks else self.marks[f"{name}={value}"] for name, value in state
        ]
        return np.all(marks, axis=0)

    def models(self):
        rows = self.tables["models"]
        marks = [self._rows_of(row["state"].items()) for row in rows]
        for row, own in zip(rows, marks, strict=True):
            name = row.get("model") or row["state"]
            if not own.any():
                self.misses.append(f"the model {name} is listed, and cannot occur")
                continue
            self.probability(f"the model {name}", row["probability"], row["mcse"], own, row["mcse"] == 0)
            if row["probability"] > 1e-200:
                prior_odds = (self.answer.prior @ marks[0]) / (self.answer.prior @ own)
                want = row["probability"] / rows[0]["probability"] * prior_odds
                self.near(f"the Bayes factor of {name}", row["bayes_factor"], want, 0.01 * want)
        self.probability(
            "the share of the models listed", sum(r["probability"] for r in rows), 0.01, np.any(marks, axis=0)
        )

    def sizes(self):
        table = {int(size): row for size, row in self.tables["model_size"].items()}
        for size in range(self.model.terms + 1) if self.terms else ():
            row = table.get(size, {"probability": 0, "mcse": 0})
            self.probability(f"size {size}", row["probability"], row["mcse"], self.answer.terms.sum(axis=1) == size)

    def links(self):
        """Its cells have no errors of their own, and are those of the table of models."""
        if len(self.model.links) == 1 or not self.model.links:
            return
        cells = sorted(p for row in self.tables["links"].values() for p in row.values() if p)
        listed = sorted(row["probability"] for row in self.tables["models"])
        if len(cells) != len(listed) or not np.allclose(cells, listed):
            self.misses.append("the table of links differs from that of models")

    def effects(self):
        model, answer = self.model, self.answer
        has_moments = model.slab.shape not in description.SLAB_DEGREES and model.slab.hyper != "vague gamma"
        for name, row in self.tables["effects"].items():
            if not name.startswith("b["):
                self.misses.append(f"{name} is listed as an effect")
                continue
            column = int(name[2:-1]) - 1
            marks = answer.terms[:, model.term_of[column]] == 1
            of_nodes = self.tables["inclusion"] | self.tables["nodes"]  # an indicator need not be monitored
            errors = [of_nodes[key]["mcse"] or 0 for key in self.terms]
            self.probability(f"the share of {name}", row["included"], max([0.015, *errors]), marks)
            if has_moments or model.family == "normal" and model.awkwardness not in ("duplicate", "wide", "rare level"):
                want, own_error = answer.expectation(answer.mean[:, column])
                sd = np.sqrt(max(answer.posterior @ answer.square[:, column] - want**2, 0))
                largest = np.sqrt(answer.square[:, column].max())
                error = np.linalg.norm(
                    [row["mcse"] or 0, own_error, sd * max(answer.posterior @ answer.relative_error, DRAWS**-0.5)]
                )
                self.near(f"the mean of {name}", row["mean"], want, ERRORS_APART * (error + largest / DRAWS))


def check(model, program, answer):
    outcome = Outcome(model.seed, str(model))
    try:
        compiled = bugsvs.loads(program.text, program.data, dialect="jags")
        fit = compiled.sample(DRAWS, chains=CHAINS, cores=1, seed=model.seed, monitor=program.monitor)
    except bugsvs.BugsError as error:
        outcome.is_refused, outcome.misses = True, [str(error)]
        return outcome
    tables = fit.to_json()
    comparison = _Comparison(model, program, answer, tables)
    comparison.inclusion()
    if not any("table has" in miss for miss in comparison.misses):
        for part in (comparison.choices, comparison.models, comparison.sizes, comparison.links, comparison.effects):
            try:
                part()
            except (KeyError, IndexError) as error:
                comparison.misses.append(f"the table of {part.__name__} has no {error}")
    outcome.misses = comparison.misses
    outcome.doubts = [] if fit.has_converged else fit.warnings
    return outcome
