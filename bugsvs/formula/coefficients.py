"""The prior of the linear terms' coefficients, and its BUGS text under each method."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bugsvs.errors import BugsError
from bugsvs.formula.least_squares import BY_MODEL, CRITERIA, criterion_g, local_g, write_estimates, write_widened
from bugsvs.formula.links import LINKS, are_matched
from bugsvs.formula.listing import ModelText, looped, number
from bugsvs.formula.pilot import Pilot
from bugsvs.formula.study import Study
from bugsvs.limits import ARRAY_ELEMENTS

_WIDEST_STORED_MATRIX = 1500


@dataclass(frozen=True)
class Slab:
    """In a model, the included coefficients' precision is their part of ``information``, times a strength."""

    information: np.ndarray
    """A matrix, or its diagonal where the coefficients are independent."""
    strength: str
    """The statements that define ``strength``."""
    typical_strength: float
    description: str
    monitors: tuple[str, ...] = ()
    root: np.ndarray | None = None
    """Of a matrix too wide to store. ``information`` is then its diagonal: a multiple of that of root'root."""

    @property
    def diagonal(self) -> np.ndarray:
        return self.information if self.information.ndim == 1 else np.diagonal(self.information)

    @property
    def is_diagonal(self) -> bool:
        return not self.links_columns(np.arange(len(self.information)))

    def links_columns(self, groups: np.ndarray) -> bool:
        """Whether the prior ties together coefficients of different groups."""
        if self.information.ndim == 1:
            return self.root is not None
        sizes = np.sqrt(self.diagonal)
        rows = zip(self.information, sizes, groups, strict=True)
        return any(((np.abs(row) > 1e-12 * size * sizes) & (groups != group)).any() for row, size, group in rows)


def make_slab(study: Study, full_fit: Pilot) -> Slab:
    name, hyper, x = study.prior.name, study.settings.hyper, study.x
    units = float(study.response.trials.sum())
    if name == "hierarchical":
        statement = f"strength ~ dgamma({number(hyper.s)}, {number(hyper.t)})"
        information = np.ones(x.shape[1]) / study.unit_variance
        return Slab(information, statement, hyper.s / hyper.t, "independent, with a shared unknown variance")
    if name == "empirical-bayes":
        information = np.zeros((x.shape[1], x.shape[1]))
        for term in study.mean.of_kind("linear"):
            places = study.mean.places(term)
            covariance = full_fit.inflation * full_fit.curvature.covariance(places)
            information[np.ix_(places, places)] = np.linalg.inv(covariance)
        description = f"each term's covariance is {units:g} times that of its estimates in the full model"
        return Slab((information + information.T) / 2, f"strength <- 1 / {number(units)}", 1 / units, description)
    root = None
    if name == "independent":
        information = np.full(x.shape[1], study.weights.sum())
    elif x.shape[1] > _WIDEST_STORED_MATRIX and study.settings.method != "kuo-mallick" and name not in BY_MODEL:
        root = x if np.ptp(study.weights) == 0 else x * np.sqrt(study.weights)[:, None]
        information = np.einsum("ij,ij,i->j", x, x, study.weights)
    else:
        hint = "Use --prior independent, which needs no such matrix."
        if x.shape[1] ** 2 > ARRAY_ELEMENTS.value:
            raise BugsError(
                f"a g-prior on {x.shape[1]:,} columns needs too large a matrix of their products", hint=hint
            )
        information = (x.T * study.weights) @ x
    statement, typical = _g(study, units)
    is_numeric = study.settings.family.outcome == "number"
    shape = "independent, each with the information of one unit" if name == "independent" else "a g-prior in each model"
    shape += ", centred on its estimates" * (name in CRITERIA)
    return Slab(
        (information + information.T) / (2 * link_variance(study)),
        f"strength <- {'tau' if is_numeric else 1} / G\n{statement}",
        1 / (typical * full_fit.variance),
        shape,
        {"hyper-g": ("shrinkage",), "zellner-siow": ("G.inverse",), "eb-local": ("G",)}.get(name, ()),
        root,
    )


def link_variance(study: Study) -> float:
    links = ["logit"] if study.response.categories else study.settings.links
    return LINKS["logit" if are_matched(links) else links[0]].unit_variance if links else 1.0


def _g(study: Study, units: float) -> tuple[str, float]:
    """The statements that define G, and a typical value."""
    name, arguments, columns = study.prior.name, study.prior.arguments, study.x.shape[1]
    if name == "hyper-g":
        return f"G <- shrinkage / (1 - shrinkage)\nshrinkage ~ dbeta(1, {number(arguments[0] / 2 - 1)})", units
    if name == "zellner-siow":
        return f"G <- 1 / G.inverse\nG.inverse ~ dgamma(0.5, {number(units / 2)})", units
    if name == "eb-local":
        return local_g(study), units
    by_name = {
        **dict.fromkeys(CRITERIA, criterion_g(study)),
        "benchmark": max(units, columns**2),
        "ric": columns**2,
        "hannan-quinn": math.log(units) ** 3,
        "dellaportas-forster": 2 * len(study.table),
    }
    g = arguments[0] if arguments else by_name.get(name, units)
    return f"G <- {number(g)}", g


def write_coefficients(out: ModelText, study: Study, slab: Slab, pilot: Pilot) -> None:
    method, is_criterion = study.settings.method, study.prior.name in CRITERIA
    diagonal = slab.is_diagonal and study.prior.name not in BY_MODEL
    numbers = {term.name: place + 1 for place, term in enumerate(study.numbered_terms)}
    out.section(f"Coefficients of the columns of x. Prior: {study.prior} ({slab.description}).")
    out.give({"p": study.x.shape[1], "term": [numbers[term.name] for term in study.mean.owners("linear")]})
    drawn = "beta" if method == "ssvs" else "b"
    statements = ["on[j] <- g[term[j]]", *[f"{used_node(study)}[j] <- on[j] * b[j]"] * (method != "ssvs")]
    mean = "estimate[j] + " * is_criterion + "(1 - on[j]) * spare.mean[j]" if method == "gvs" else "0"
    precision = f"{_write_information(out, study, slab, diagonal)} * strength"
    if method == "kuo-mallick":
        out.write("# Kuo and Mallick: the prior is the same whether a term is in or out.")
    else:
        out.write(_write_spare_prior(out, study, slab, pilot))
        both, own = ("", "") if diagonal else ("on[k] * ", "equals(j, k) * ")
        precision = f"on[j] * {both}{precision} + (1 - on[j]) * {own}spare.precision[j]"
    statements.append(f"b.mean[j] <- {mean}")
    if diagonal:
        statements += [f"b.precision[j] <- {precision}", f"{drawn}[j] ~ dnorm(b.mean[j], b.precision[j])"]
        out.loop("j in 1:p", *statements)
    else:
        out.loop("j in 1:p", *statements, looped("k in 1:p", f"b.precision[j, k] <- {precision}"))
        out.write(f"{drawn}[1:p] ~ dmnorm(b.mean[], b.precision[, ])")
    out.write(slab.strength)
    if study.prior.name in BY_MODEL:
        write_estimates(out, study)
    if is_criterion:
        write_widened(out, study)
    out.monitors.append("beta")
    out.shown += slab.monitors


def _write_information(out: ModelText, study: Study, slab: Slab, diagonal: bool) -> str:
    """Gives its data, and returns the text of an entry."""
    if slab.root is None:
        out.give({"information": slab.diagonal if diagonal else slab.information})
        return "information[j]" if diagonal else "information[j, k]"
    name = "x" if slab.root is study.x else "x.weighted"
    out.give({name: slab.root, "unit": slab.diagonal[0] / (slab.root[:, 0] @ slab.root[:, 0])})
    return f"inprod({name}[, j], {name}[, k]) * unit"


def used_node(study: Study) -> str:
    """The coefficients that the likelihood sees."""
    return "used" if study.prior.name in CRITERIA else "beta"


def _write_spare_prior(out: ModelText, study: Study, slab: Slab, pilot: Pilot) -> str:
    """Gives the prior of a coefficient whose term is out, and returns a comment on it."""
    from_pilot = study.settings.pseudoprior == "pilot"
    k = study.settings.hyper.k
    by_rule = k**2 * slab.diagonal * slab.typical_strength
    by_pilot = 1 / pilot.variances
    if study.settings.method == "ssvs":
        out.give({"spare.precision": k**2 * by_pilot if from_pilot else by_rule})
        measure = "its standard error in a pilot fit" if from_pilot else "the prior's"
        return f"# SSVS: a coefficient that is out has a spike at 0, whose sd is 1/{k:g} of {measure}."
    out.give({"spare.mean": pilot.coefficients * from_pilot, "spare.precision": by_pilot if from_pilot else by_rule})
    source = "from a pilot fit" if from_pilot else f"with 1/{k:g} of the prior's sd"
    return f"# GVS: a coefficient that is out has a pseudoprior {source}. It affects only the mixing."
