"""A formula met with its table: the rows used, the response and the predictors."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bugsvs.errors import BugsError, suggestion
from bugsvs.formula.design import Predictor, Term, learn_predictor
from bugsvs.formula.expressions import evaluate
from bugsvs.formula.links import are_matched
from bugsvs.formula.parsing import RightSide, parse_right_side
from bugsvs.formula.response import Response, ResponseSide, parse_left_side, read_response
from bugsvs.formula.settings import OptionValue, SelectOptions
from bugsvs.formula.slips import slips_in
from bugsvs.formula.syntax import spelling, split_formula
from bugsvs.formula.table import Table, listed

DISPERSION = "dispersion"
_FEWEST_ROWS = 3
_SLIPS_IN_HINT = 3


@dataclass(frozen=True)
class Study:
    formula: str
    dispersion_formula: str
    settings: SelectOptions
    table: Table
    """The complete rows alone."""
    left: ResponseSide
    response: Response
    weights: np.ndarray
    """The W of the prior's information matrix X'WX."""
    mean: Predictor
    dispersion: Predictor | None
    always_dispersed: bool
    warnings: list[str]

    @cached_property
    def x(self) -> np.ndarray:
        x = self.mean.matrix("linear", self.table)
        x.flags.writeable = False  # so that the model need not copy it
        return x

    @property
    def is_wide(self) -> bool:
        """Whether the full model has more columns than its rows can determine."""
        return self.x.shape[1] >= np.count_nonzero(self.response.trials)

    @property
    def is_additive(self) -> bool:
        return self.dispersion is not None or bool(self.mean.of_kind("smooth"))

    @property
    def prior(self) -> OptionValue:
        return self.settings.prior or OptionValue("hierarchical" if self.is_additive else "unit-information")

    @property
    def model_prior(self) -> OptionValue:
        usual = (
            OptionValue("beta-binomial", (1.0, 1.0)) if self.prior.name == "hierarchical" else OptionValue("uniform")
        )
        return self.settings.model_prior or usual

    @property
    def unit_variance(self) -> float:
        """The scale of priors that are stated for a standardised response."""
        return float(self.response.y.var()) if self.settings.family.outcome == "number" else 1.0

    @property
    def dispersion_floor(self) -> float:
        """The dispersion predictor while its model is out. The beta-binomial is binomial only as sigma goes to 0."""
        is_mixture = self.settings.family.name == "beta-binomial"
        return -float(np.ceil(np.log(self.response.trials.max())) + 10) if is_mixture else 0.0

    @cached_property
    def numbered_terms(self) -> list[Term]:
        """The terms that have a ``g``, the selectable ones first."""
        return sorted(self.mean.of_kind("linear", "random"), key=lambda term: term.always)


def dispersion_label(term: Term) -> str:
    return f"{DISPERSION}: {term.name}"


def make_study(formula: str, dispersion: str | None, table: Table, settings: SelectOptions) -> Study:
    left_span, right_span = split_formula(formula, "formula")
    if left_span is None:
        raise BugsError("the formula needs a response and a tilde", right_span, hint="For example: y ~ a + b")
    left = parse_left_side(left_span, settings.family)
    responses = set(left.columns)
    others = [name for name in table.columns if name not in responses]
    right = parse_right_side(right_span, others)
    spread, dispersion_text = _parse_dispersion(dispersion, settings, others)
    sides = [right] if spread is None else [right, spread]
    predictors = [name for side in sides for name in side.columns]
    for name in set(left.outcome.columns + (left.time.columns if left.time else [])) & set(predictors):
        raise BugsError(f"{name} is on both sides of the formula")
    _check_options(settings, table, sides)
    complete, dropped = _complete_rows(table, left.columns + predictors)
    slips = slips_in(table, complete, left, sides)
    learn = partial(learn_predictor, table=complete, settings=settings)
    try:
        response = read_response(left, settings.family, complete)
        weights = _weights(response, settings)
        mean = learn(right, weights=weights, centre_smooth_terms=True)
        # Centring a smooth term would change the prior of the dispersion's intercept, which is not flat.
        spreading = learn(spread, weights=np.ones(len(complete)), centre_smooth_terms=False) if spread else None
    except BugsError as error:
        # A code such as -999 or a misspelt label is often why a logarithm fails or a column is constant.
        error.hint = "\n  ".join(filter(None, [error.hint, *(f"Note that {slip}" for slip in slips[:_SLIPS_IN_HINT])]))
        raise
    study = Study(
        formula=f"{left.label} ~ {spelling(right_span)}",
        dispersion_formula=dispersion_text,
        settings=settings,
        table=complete,
        left=left,
        response=response,
        weights=weights,
        mean=mean,
        dispersion=spreading,
        always_dispersed=spread is not None and spread.has_always,
        warnings=dropped + slips,
    )
    _check_names(study)
    return study


def _check_options(settings: SelectOptions, table: Table, sides: list[RightSide]) -> None:
    for name in filter(None, settings.missing):
        table.column(name)
    variables = {atom.label: atom for side in sides for atom in side.atoms if atom.role in ("plain", "factor")}
    for name in settings.references:
        atom = variables.get(name)
        if atom is None:
            hint = suggestion(name, variables) or f"The variables are {listed(list(variables))}."
            raise BugsError(f"{name} has a reference level, but is not among the formula's variables", hint=hint)
        if atom.role == "plain" and evaluate(atom.expression, table.rows(np.zeros(0, int)), name).dtype != object:
            raise BugsError(f"{name} has a reference level, but is a number", hint=f"For categories, write C({name}).")


def _parse_dispersion(text: str | None, settings: SelectOptions, others: list[str]) -> tuple[RightSide | None, str]:
    family = settings.family
    if text is None and not family.needs_dispersion:
        return None, ""
    if not family.spread:
        hint = "Use double-poisson, negative-binomial, double-binomial or beta-binomial."
        hint = hint if family.outcome in ("count", "successes") else ""
        raise BugsError(f"the {family.name} family has no dispersion to model", hint=hint)
    left, span = split_formula("1" if text is None else text, "dispersion formula")
    if left is not None:
        raise BugsError("the dispersion formula has no response", left)
    side = parse_right_side(span, others)
    if side.offsets or any(product.kind == "random" for product in side.products):
        raise BugsError("the dispersion formula cannot have offsets or random terms", span)
    if family.constant and not side.products:
        raise BugsError(f"the {family.name} family has a constant dispersion already; name a column for it to follow")
    return side, spelling(span)


def _complete_rows(table: Table, used: list[str]) -> tuple[Table, list[str]]:
    gaps = {name: table.gaps(name) for name in dict.fromkeys(used)}
    dropped = np.any([np.zeros(len(table), bool), *gaps.values()], axis=0)
    causes = listed([f"{name}: {gap.sum()}" for name, gap in gaps.items() if gap.any()])
    kept = len(table) - int(dropped.sum())
    if kept < _FEWEST_ROWS:
        hint = f"Missing values by column: {causes}." if causes else ""
        raise BugsError(f"{table.name} has {kept} complete row{'s' * (kept != 1)}, which is too few", hint=hint)
    if not causes:
        return table, []
    places = listed([str(place) for place in table.places[dropped]], 6)
    warning = f"{dropped.sum()} of {len(table)} rows were left out for missing values ({causes}): {table.unit} {places}"
    return table.rows(~dropped), [warning]


def _weights(response: Response, settings: SelectOptions) -> np.ndarray:
    if settings.prior == OptionValue("dellaportas-forster"):
        return np.ones(len(response.y))
    # Between links, Ntzoufras, Dellaportas and Forster (2003) give every row the largest number of trials.
    return np.full(len(response.y), response.trials.max()) if are_matched(settings.links) else response.trials


def _check_names(study: Study) -> None:
    names = [term.name for term in study.mean.terms]
    free = [term.name for term in study.mean.terms if not term.always]
    if study.dispersion is not None:
        names.append(DISPERSION)
        free += [DISPERSION] * (not study.always_dispersed)
        free += [dispersion_label(term) for term in study.dispersion.of_kind("smooth", "surface") if not term.always]
    for name, count in Counter(names).items():
        if count > 1:
            raise BugsError(f"two terms would both be called {name}", hint="Rename the column.")
    for name in study.settings.term_priors:
        if name not in free:
            hint = suggestion(name, free) or f"They are: {listed(free)}."
            raise BugsError(f"{name} has a prior probability, but is not among the selectable terms", hint=hint)
