"""A study as a commented BUGS model, with its data and starting values."""

from __future__ import annotations

import numpy as np

from bugsvs.errors import BugsError
from bugsvs.formula.checks import check_columns, largest_model, lone_levels, needs_rank_rule, separating_terms
from bugsvs.formula.coefficients import link_variance, make_slab, used_node, write_coefficients
from bugsvs.formula.families import LARGEST_SIZE
from bugsvs.formula.groups import write_dispersion, write_smooth_terms
from bugsvs.formula.indicators import starts_empty, write_indicators
from bugsvs.formula.least_squares import CRITERIA
from bugsvs.formula.links import LINKS, are_matched
from bugsvs.formula.listing import ModelText, number, remark, remarks
from bugsvs.formula.ordinal import write_categories, write_cuts
from bugsvs.formula.overdispersion import overdispersion_warnings
from bugsvs.formula.pilot import Pilot, fit_pilot
from bugsvs.formula.random_effects import write_random_effects
from bugsvs.formula.study import Study
from bugsvs.formula.survival import write_shape, write_survival
from bugsvs.formula.table import listed

LINK_NODE = "link"
_MANY_UNDER_UNIFORM = 1000
_FLAT = 1e-6
"""The share of a unit's information that stands for none."""


def write_model(study: Study) -> tuple[ModelText, list[str]]:
    """The model, and what the user should know before trusting it."""
    check_columns(study)
    pilot = fit_pilot(study, 1 / link_variance(study))
    full_fit = pilot if study.is_wide else fit_pilot(study, _FLAT)
    warnings = _doubts(study, full_fit)
    out = ModelText(heading=_heading(study))
    parts = ["intercept", *_write_offset(out, study)]
    _write_intercept(out, study, pilot)
    if study.numbered_terms:
        write_indicators(out, study)
    if study.x.size:
        slab = make_slab(study, full_fit)
        write_coefficients(out, study, slab, pilot)
        out.give({"x": study.x})
        parts.append(f"inprod(x[i, ], {used_node(study)}[])")
        terms = np.array([term.name for term in study.mean.owners("linear")])
        if study.settings.method == "kuo-mallick" and out.gates and slab.links_columns(terms):
            warnings.append(
                "the terms are correlated, so Kuo-Mallick gives each model a margin of the full model's prior and not"
                " its own g-prior; the probabilities differ from those of --method gvs"
            )
    parts += write_random_effects(out, study) + write_smooth_terms(out, study, study.mean)
    row = [*_write_mean(out, study), f"eta[i] <- {' + '.join(parts)}", *_write_spread(out, study, pilot)]
    _put_likelihood_first(out, study, row)
    if study.dispersion is not None:
        _start_near_the_data(out, study, pilot)
    return out, warnings


def _expects_a_huge_model(study: Study) -> bool:
    is_unchecked = study.model_prior.name == "uniform" and study.settings.max_size is None
    return study.is_wide and is_unchecked and len(study.numbered_terms) > _MANY_UNDER_UNIFORM


def _doubts(study: Study, full_fit: Pilot) -> list[str]:
    warnings = lone_levels(study) + _separation_warnings(study, full_fit) + overdispersion_warnings(study, full_fit)
    if study.settings.family.outcome == "number" and len(set(study.response.y)) == 2:
        warnings.append(
            f"{study.left.label} has only two values, but is fitted as a measurement. For odds ratios, add --family"
            " binomial."
        )
    if needs_rank_rule(study):
        advice = ". The uniform prior favours the largest of them: consider --model-prior beta-binomial."
        warnings.append(
            f"there are {study.x.shape[1]:,} columns and {len(study.table):,} rows, so under the g-prior only the"
            f" models of full rank count: those with at most {largest_model(study):,} columns"
            + advice
            * (study.model_prior.name == "uniform")
        )
    elif _expects_a_huge_model(study):
        warnings.append(
            f"the uniform prior expects half of the {len(study.numbered_terms):,} terms in the model, with only"
            f" {len(study.table):,} rows. Such large models are very slow to sample: consider --model-prior"
            " beta-binomial, or --max-size."
        )
    return warnings


def _separation_warnings(study: Study, full_fit: Pilot) -> list[str]:
    # Under separation only the pilot's faint prior bounds some coefficient. Otherwise the slow search is spared.
    is_suspect = study.is_wide or full_fit.variances.max(initial=0) > 10
    names = listed(separating_terms(study)) if is_suspect else ""
    if not names:
        return []
    cause = f"separation by {names}: some responses are predicted perfectly, so the likelihood has no maximum"
    if study.prior.name == "empirical-bayes":
        raise BugsError(cause, hint="The empirical-bayes prior needs that maximum. Choose another prior.")
    return [f"{cause}, and the size of these effects comes from the prior"]


def _heading(study: Study) -> list[str]:
    lines = remarks(f"Selection for {study.formula}")
    if study.dispersion is not None:
        lines += remarks(f"Dispersion: {study.dispersion_formula}")
    lines += remarks(f"Family: {study.settings.family.name}; {len(study.table)} rows of {study.table.name}.")
    lines += remarks(study.response.meaning)
    if study.x.size:
        lines += remarks(
            "The columns of x are centred. Numbers are standardised, and factors have sum-to-zero contrasts."
        )
    for term in study.mean.of_kind("linear"):
        first, *rest = (place + 1 for place in study.mean.places(term))
        variable = term.variables[0]
        coding = f"levels {listed(variable.levels)}" if variable.levels else ""
        coding = coding or f"mean {variable.centre:.6g}, {study.settings.scaling} {variable.scale:.6g}"
        columns = f"{first}:{rest[-1]}" if rest else first
        lines.append(remark(f"  x[, {columns}]  {term.name}" + ("" if term.needs else f" ({coding})")))
    return lines


def _write_offset(out: ModelText, study: Study) -> list[str]:
    if not study.mean.offsets:
        return []
    out.give({"offset": study.mean.offset(study.table)})
    return ["offset[i]"]


def _write_intercept(out: ModelText, study: Study, pilot: Pilot) -> None:
    if are_matched(study.settings.links):
        out.section("The intercept has the information of one trial, on the logit scale.")
        precision = study.weights.sum() / (link_variance(study) * study.response.trials.sum())
        out.write(f"intercept ~ dnorm(0, {number(precision)})")
    elif study.settings.family.needs_dispersion:
        # As theta goes to 0 the likelihood forgets the mean, and a flat prior would reward that without limit.
        out.section("The intercept's prior is vague, but not flat: that would favour extreme dispersion.")
        out.write(f"intercept ~ dnorm({number(pilot.intercept, 3)}, 0.01)")
    else:
        out.section("The intercept's prior is flat in effect.")
        out.write(f"intercept ~ dnorm({number(pilot.intercept, 10)}, {number(_FLAT / study.unit_variance, 3)})")
    out.start("intercept", pilot.intercept)
    out.monitors.append("intercept")


def _write_mean(out: ModelText, study: Study) -> list[str]:
    """Writes the prior of the links, and returns the statements that give row i its mean."""
    links = study.settings.links
    if not links:
        return ["log(mu[i]) <- eta[i]"] if study.settings.family.outcome == "count" else []
    if not are_matched(links):
        return [LINKS[links[0]].statement.format(p="mu[i]", eta="eta[i]")]
    out.section("eta is a logit. A shift and a scale carry it over to each link, to first order at the mean response.")
    mean, statements = study.response.mean, []
    for place, name in enumerate(links, 1):
        link, shift, scale = LINKS[name], f"shift[{place}]", f"scale[{place}]"
        if link.is_family:
            at = f"({number(mean)}, {link.number}, {link.parameter})"
            out.write(
                f"{scale} <- link.family.slope{at} * {number(mean * (1 - mean))}  # {name}",
                f"{shift} <- link.family.value{at} - {scale} * logit({number(mean)})",
                f"{link.parameter} ~ {link.parameter_prior}",
            )
            out.shown.append(link.parameter)
        else:
            by, times = (number(round(float(value), 8) + 0.0) for value in link.matching(mean))
            out.write(f"{shift} <- {by}  # {name}", f"{scale} <- {times}")
        p = f"by.link[i, {place}]" if len(links) > 1 else "mu[i]"
        statements.append(link.statement.format(p=p, eta=f"{shift} + {scale} * eta[i]"))
    if len(links) == 1:
        return statements
    out.write(f"{LINK_NODE} ~ dcat(link.prior[])")
    out.give({"link.prior": np.full(len(links), 1 / len(links))})
    out.monitors.append(LINK_NODE)
    return [f"mu[i] <- by.link[i, {LINK_NODE}]", *statements]


def _write_spread(out: ModelText, study: Study, pilot: Pilot) -> list[str]:
    """Writes the priors of the family's second parameter, and returns the statements that give row i its own."""
    family = study.settings.family
    if family.constant == "tau":
        shape, title = _FLAT, "Jeffreys's prior on the variance, as the limit of a gamma prior on the precision."
        if study.prior.name in CRITERIA:
            shape, title = 0.5, "This shape gives back the degree of freedom that the intercept takes."
        out.section(title)
        out.write(f"tau ~ dgamma({number(shape)}, {number(_FLAT * pilot.variance, 3)})", "sigma <- 1 / sqrt(tau)")
        out.start("tau", 1 / pilot.variance)
        out.shown.append("sigma")
    elif family.constant:
        out.section("The variance is mu + mu^2 / r.")
        out.write("r <- exp(log.r)", "log.r ~ dnorm(0, 0.1)")
        out.shown.append("r")
    elif family.outcome == "time":
        write_shape(out, pilot.shape)
    elif family.outcome == "category":
        write_cuts(out, study.response, pilot.cuts)
    if family.name == "t":
        out.give({"df": study.settings.df})
    if study.dispersion is None:
        return []
    value = f"{family.constant} * exp(disp.eta[i])" if family.constant else "exp(disp.eta[i])"
    if family.spread == "size":
        value = f"min({value}, {number(LARGEST_SIZE)})"
    parts = write_dispersion(out, study, study.dispersion)
    return [f"{family.spread}[i] <- {value}", f"disp.eta[i] <- {' + '.join(parts)}"]


def _start_near_the_data(out: ModelText, study: Study, pilot: Pilot) -> None:
    """From a poor fit a chain can step to so great a dispersion that the data no longer guide the mean."""
    if study.x.size:
        out.start("beta" if study.settings.method == "ssvs" else "b", pilot.coefficients)
    is_capped = study.settings.max_size is not None or starts_empty(study)
    if not is_capped and any(not term.always for term in study.numbered_terms):
        out.start("g", [np.nan if term.always else 1 for term in study.numbered_terms])
    if not study.always_dispersed:
        out.start("dispersed", 1)
    out.start("disp.b", out.data.get("disp.mean", np.zeros(out.data["disp.x"].shape[1])))


def _put_likelihood_first(out: ModelText, study: Study, row: list[str]) -> None:
    family, response = study.settings.family, study.response
    first = ModelText()
    first.give({"n": len(study.table)})
    if family.outcome == "time":
        write_survival(first, response, row)
    elif family.outcome == "category":
        write_categories(first, response, row)
    else:
        mean = "eta[i]" if family.outcome == "number" else "mu[i]"
        spread = family.constant if study.dispersion is None else f"{family.spread}[i]"
        first.loop("i in 1:n", family.likelihood.format(mean=mean, spread=spread), *row)
        first.give({"y": response.y} | ({"trials": response.trials} if family.outcome == "successes" else {}))
    out.body = [*first.body, "", *out.body]
    out.data = first.data | out.data
