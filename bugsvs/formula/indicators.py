"""The BUGS text of the prior on models: which linear and random terms are in."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bugsvs.formula.checks import largest_model, needs_rank_rule
from bugsvs.formula.listing import ModelText, number, remark
from bugsvs.formula.study import Study

_MANY_TERMS = 100
_LONG_SUM = 200
_NEGLIGIBLE = 1e-30


def write_indicators(out: ModelText, study: Study) -> None:
    terms, prior, own = study.numbered_terms, study.model_prior, study.settings.term_priors
    free = [term for term in terms if not term.always]
    out.section(f"g[k] is 1 while term k is in the model. Prior: {prior}.")
    shared = "share" if prior.name == "beta-binomial" else number(prior.arguments[0] if prior.arguments else 0.5)
    out.write(*(remark(f"  g[{place}]  {term.name}") for place, term in enumerate(terms, 1)))
    out.toss("g", [number(own[term.name]) if term.name in own else shared for term in free])
    out.write(*(f"g[{place + 1}] <- 1" for place in range(len(free), len(terms))))
    out.gates |= {term.name: f"g[{place}]" for place, term in enumerate(free, 1)}
    has_share = shared == "share" and any(term.name not in own for term in free)
    if has_share:
        out.write(f"share ~ dbeta({', '.join(map(number, prior.arguments))})")

    rules = [
        (f"1 - {out.gates[term.name]} * (1 - {out.gates[margin]})", f"{term.name} needs {margin}")
        for term in free
        for margin in term.needs
        if margin in out.gates
    ]
    cap = study.settings.max_size
    if cap is not None and cap < len(free):
        rules.append(
            (f"step({cap} - {_total(out, 'g', len(free), f'1:{len(free)}')})", f"at most {cap} selectable terms")
        )
    if needs_rank_rule(study) and not _is_never_too_large(study):
        columns = _total(out, "on", study.x.shape[1], "")
        rules.append((f"step({largest_model(study)} - {columns})", "a g-prior needs fewer columns than rows"))
    if rules:
        out.section("Observing that every rule is obeyed confines the prior to the models that obey them.")
        out.write(*(f"rule[{place}] <- {rule}  {remark(text)}" for place, (rule, text) in enumerate(rules, 1)))
        out.loop(f"k in 1:{len(rules)}", "obeyed[k] ~ dbern(rule[k])")
        out.give({"obeyed": np.ones(len(rules))})
    if rules or starts_empty(study):
        out.start("g", [np.nan if term.always else 0 for term in terms])
    if starts_empty(study) and has_share:
        out.start("share", 1 / len(free))


def _is_never_too_large(study: Study) -> bool:
    """Whether a sparse prior on a wide table all but obeys the rule on the rank, so that it keeps its closed form."""
    prior, terms = study.model_prior, study.mean.of_kind("linear")
    if prior.name != "bernoulli" or len(terms) <= _MANY_TERMS:
        return False
    chance = max([prior.arguments[0], *study.settings.term_priors.values()])
    room = largest_model(study) - sum(term.width for term in terms if term.always)
    return bool(special.bdtrc(room // max(term.width for term in terms), len(terms), chance) < _NEGLIGIBLE)


def _total(out: ModelText, name: str, count: int, span: str) -> str:
    """The sum of the first ``count`` elements. A long one is made in parts, so that a flip adds up only its own."""
    if count <= _LONG_SUM:
        return f"sum({name}[{span}])"
    size = math.isqrt(count)
    part = f"{name}.count[k] <- sum({name}[({size} * (k - 1) + 1):min({size} * k, {count})])"
    out.loop(f"k in 1:{-(-count // size)}", part)
    return f"sum({name}.count[])"


def starts_empty(study: Study) -> bool:
    """Whether a model drawn from the prior would be too large to start from."""
    return needs_rank_rule(study) or sum(not term.always for term in study.numbered_terms) > _MANY_TERMS
