"""A surrogate prior for a hyperparameter while every coefficient that it governs is cut off from the data.

The hyperparameter then has no bearing on the model probabilities, and any proper prior gives the same ones. Under a
vague prior the chain would wander to values from which the coefficients can never come back in, so it is held near
its posterior instead, by a logistic density on the log or logit scale. Unless burn-in saw it in use, a much wider
one is mixed in, so that a centre on the wrong scale cannot keep the coefficients out.
Monitored draws come from the prior as written.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bugsvs.algebra.cells import Cells
from bugsvs.algebra.linear import total
from bugsvs.algebra.scalar import absolute, log, log_add_exp, maximum, softplus, where
from bugsvs.graph.target import Target
from bugsvs.language import density

_MOST_GATES = 40
_WIDER = 5.0
_LEAST_POSITIVE = 1e-200
"""Half the draws of dgamma(0.001, 0.001) round to 0, and the effects under such a precision would be infinite."""


@dataclass
class Pseudoprior:
    unknown: int
    in_use: Cells
    """Not zero while some coefficient that the hyperparameter governs is in."""
    term: int
    stretched: int
    centre: int
    spread: int
    wide_share: int
    from_prior: Cells


def stretch(x: Cells, low: float, high: float) -> tuple[Cells, Cells]:
    """The value on a scale without bounds, and the logarithm of its derivative."""
    above, below = (log(gap) if np.isfinite(end) else x.lift(0.0) for gap, end in ((x - low, low), (high - x, high)))
    if np.isinf(low) and np.isinf(high):
        return x, above
    return above - below, (np.log(high - low) if np.isfinite(high - low) else 0.0) - above - below


def _logistic(gap: Cells, scale: Cells) -> Cells:
    return gap / scale - 2 * softplus(gap / scale) - log(scale)


def pseudoprior_for(target: Target, unknown: int, gates: Cells) -> Pseudoprior | None:
    """``gates`` are those of the coefficients whose priors are all that the unknown touches."""
    graph = target.graph
    relation = graph.relation_of(unknown)
    node = graph.unknowns.node[unknown]
    gates = gates.like(np.unique(gates.ids))
    low, high = (ends[unknown] for ends in graph.bounds())
    distribution = relation.distribution
    arguments = relation.arguments_at(graph.nodes.row[[node]])
    narrowed = relation.truncated or graph.nodes.censored[node]
    if distribution.shape is not None or gates.known.any() or len(gates) > _MOST_GATES or np.isnan(high - low):
        return None
    if not density.can_draw(distribution) or (narrowed and not density.has_cdf(distribution)):
        return None
    x = graph.cells(graph.unknowns.cell[[unknown]])
    centre, spread, wide_share = (graph.cells(graph.store.unknowns(1)) for _ in range(3))
    stretched, log_slope = stretch(x, low, high)
    near, far = (_logistic(stretched - centre, scale) for scale in (spread, spread + _WIDER))
    surrogate = log_add_exp(near + log(1 - wide_share), far + log(wide_share)) + log_slope
    from_prior = density.draw(distribution, x, arguments)
    if narrowed:
        ends = x.lift([low]), x.lift([high])
        from_prior = density.draw_between(distribution, x, arguments, *ends)
        if not relation.truncated:
            surrogate = surrogate + density.log_mass(distribution, *ends, arguments)
    if low == 0:
        from_prior = maximum(from_prior, x.lift(_LEAST_POSITIVE))
    in_use = total(absolute(gates)).reshape(1)
    return Pseudoprior(
        unknown=unknown,
        in_use=in_use,
        term=where(in_use, graph.cells(target.term[[node]]), surrogate).ids.item(),
        stretched=stretched.ids.item(),
        centre=centre.ids.item(),
        spread=spread.ids.item(),
        wide_share=wide_share.ids.item(),
        from_prior=from_prior,
    )
