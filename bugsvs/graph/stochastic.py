"""Builds stochastic statements: their arguments, bounds and log densities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bugsvs import language
from bugsvs.algebra.cells import Cells, choose
from bugsvs.algebra.ops import Op
from bugsvs.algebra.scalar import maximum, minimum
from bugsvs.algebra.store import AT_MOST_ONE, NONNEGATIVE
from bugsvs.errors import BugsError
from bugsvs.graph import messages, subscripts
from bugsvs.graph.arrays import NOBODY, Array
from bugsvs.graph.expressions import Evaluator, placed, with_rank, with_shape
from bugsvs.graph.frames import Frame, in_groups
from bugsvs.graph.jump import SizePrior
from bugsvs.graph.relations import Relation, check_edges, check_terms, check_values
from bugsvs.graph.sites import Site
from bugsvs.language import density
from bugsvs.language.entries import Distribution, Misuse, Space
from bugsvs.syntax import walk
from bugsvs.syntax.nodes import Call, Expression, Stochastic, Variable


@dataclass(frozen=True)
class KnownCall(Call):
    """Of a distribution that no model can name."""

    entry: Distribution


def _distribution(evaluator: Evaluator, statement: Stochastic) -> Distribution:
    if isinstance(statement.distribution, KnownCall):
        return statement.distribution.entry
    return evaluator.reading.entry(statement.distribution, language.DISTRIBUTIONS, "distribution")


def _arguments(evaluator: Evaluator, statement: Stochastic, frame: Frame) -> list[Cells]:
    distribution = _distribution(evaluator, statement)
    return [
        with_rank(evaluator.value(argument, frame), distribution.parameter(k).rank, argument.span)
        for k, argument in enumerate(statement.distribution.arguments)
    ]


def _node_shape(distribution: Distribution, statement: Stochastic, arguments: list[Cells]) -> tuple[int, ...]:
    try:
        return () if distribution.shape is None else distribution.shape(*(argument.shape[1:] for argument in arguments))
    except Misuse as misuse:
        raise placed(misuse, statement.distribution) from None


def natural_shape(evaluator: Evaluator, statement: Stochastic, frame: Frame) -> tuple[int, ...]:
    distribution = _distribution(evaluator, statement)
    return (
        ()
        if distribution.shape is None
        else _node_shape(distribution, statement, _arguments(evaluator, statement, frame))
    )


def evident_signs(evaluator: Evaluator, statement: Stochastic) -> int:
    """What the text alone says of the range of the statement's unknowns."""
    distribution, store = _distribution(evaluator, statement), evaluator.store

    def literal(expression: Expression | None, rank: int = 0) -> Cells:
        if expression is None or rank or any(isinstance(node, Variable) for node in walk(expression)):
            return Cells(store, store.unknowns(2**rank).reshape((1, *(2,) * rank)))
        return with_rank(evaluator.value(expression, Frame()), 0, expression.span)

    if distribution.space is Space.ZERO_SUM:
        return 0
    arguments = [literal(a, distribution.parameter(k).rank) for k, a in enumerate(statement.distribution.arguments)]
    lower, upper = ([literal(None).lift(end)] for end in distribution.support(*arguments))
    if statement.bounds is not None and distribution.shape is None:
        lower.append(literal(statement.bounds.lower))
        upper.append(literal(statement.bounds.upper))
    nonnegative = any(end.has(NONNEGATIVE).all() for end in lower)
    return NONNEGATIVE * nonnegative | AT_MOST_ONE * any(end.has(AT_MOST_ONE).all() for end in upper)


def _check_parameters(evaluator: Evaluator, statement: Stochastic, arguments: list[Cells], frame: Frame) -> None:
    distribution = _distribution(evaluator, statement)
    for k, (argument, expression) in enumerate(zip(arguments, statement.distribution.arguments, strict=True)):
        domain = distribution.parameter(k).domain
        bad = argument.known & domain.rejects(argument.values)
        if not bad.any():
            continue
        place, what, line = tuple(np.argwhere(bad)[0]), expression.span.text, 0
        if isinstance(expression, Variable) and expression.name not in frame.indices:
            array, places = subscripts.locate(evaluator, expression, frame.take(np.array(place[:1])))
            position = places.reshape(argument.shape[1:])[place[1:]]
            what, owner = array.element(position), array.computed_by[position]
            line = 0 if owner == NOBODY else evaluator.scope.line_of(owner)
        where = frame.describe(place[0])
        raise messages.bad_parameter(
            what, argument.values[place], distribution.name, domain, expression.span, where, line
        )


def _truncates(evaluator: Evaluator, statement: Stochastic, distribution: Distribution, arguments: list[Cells]) -> bool:
    bounds = statement.bounds
    if bounds is None:
        return False
    truncates = bounds.kind == "T"
    if bounds.kind == "I" and evaluator.reading.is_jags:
        truncates = distribution.shape is None and all(argument.is_constant for argument in arguments)
        if not truncates:
            evaluator.scope.findings.warnings.append(
                f"{bounds.span.place}: JAGS would refuse this I(,). It is read as in OpenBUGS, where it censors and "
                "does not rescale the density. Write T(,) to truncate."
            )
    if distribution.shape is not None and (truncates or distribution.space is not Space.FREE):
        raise BugsError(f"{distribution.name} cannot take {bounds.kind}(,)", bounds.span)
    return truncates


def _relation(
    evaluator: Evaluator,
    statement: Stochastic,
    array: Array,
    frame: Frame,
    places: np.ndarray,
    given: list[Cells | None],
) -> Relation:
    distribution = _distribution(evaluator, statement)
    arguments = [argument for argument in given[2:] if argument is not None]
    shape = _node_shape(distribution, statement, arguments)
    value = with_shape(Cells(evaluator.store, evaluator.scope.cells_at(array, places)), shape, statement.target.span)
    places = places.reshape(value.shape)
    computed = ~value.known & (array.computed_by[places] != NOBODY)
    if computed.any():
        place = tuple(np.argwhere(computed)[0])
        raise messages.computed_from_unknowns(
            array.element(places[place]), statement.target.span, frame.describe(place[0])
        )
    _check_parameters(evaluator, statement, arguments, frame)
    evaluator.reading.watch(distribution, statement.distribution, value, *arguments)
    for k, (argument, expression) in enumerate(zip(arguments, statement.distribution.arguments, strict=True)):
        if argument.ids.ndim == 3 and distribution.parameter(k).is_symmetric:
            evaluator.scope.findings.symmetric.append((argument, distribution.name, expression.span))

    truncated = _truncates(evaluator, statement, distribution, arguments)
    low, high = (
        value.lift(never)
        if end is None
        else end.reshape(len(end), *(shape if end.ids[0].size > 1 else (1,) * len(shape)))
        for end, never in zip(given[:2], (-np.inf, np.inf), strict=True)
    )
    if not truncated:
        low, high = choose(value.known, -np.inf, low), choose(value.known, np.inf, high)
    low, high = low.broadcast(value.shape), high.broadcast(value.shape)
    own_low, own_high = density.support(distribution, value, arguments)
    lower, upper = (maximum(own_low, low), minimum(own_high, high)) if statement.bounds else (own_low, own_high)
    narrowed = (lower.ids != own_low.ids) & (lower.values != own_low.values)
    narrowed |= (upper.ids != own_high.ids) & (upper.values != own_high.values)
    censored = narrowed.reshape(len(value), -1).any(axis=1) & (not truncated)
    loose = ~(low.known & high.known) & (not truncated)
    relation = Relation(
        statement=statement,
        distribution=distribution,
        frame=frame,
        array=array,
        positions=places,
        value=value,
        arguments=arguments,
        lower=lower,
        upper=upper,
        truncated=truncated,
        censored=censored,
        loosely_bounded=loose,
        term=value,
    )
    check_values(relation)
    check_edges(relation)

    term = density.guard_parameters(
        distribution, distribution.log_density(value, *arguments).broadcast((len(value),)), arguments
    )
    fixed = all(cells.is_constant for cells in (*arguments, low, high))
    if truncated and not distribution.parameters and not fixed:
        raise Misuse("it has no total by which to rescale between unknown bounds; write dunif")
    if truncated and distribution.parameters and (density.has_cdf(distribution) or not fixed or value.known.any()):
        term = term - density.log_mass(distribution, low, high, arguments)
    low, high = (lower, upper) if truncated else (own_low, own_high)
    low, high = choose(low.known, -np.inf, low), choose(high.known, np.inf, high)
    relation.term = density.guard_range(term, value, low, high, Op.WALL if value.known.any() else Op.GUARD)
    check_terms(relation)
    return relation


def relate(evaluator: Evaluator, site: Site, statement: Stochastic, array: Array) -> list[Relation]:
    bounds = statement.bounds
    ends = (None, None) if bounds is None else (bounds.lower, bounds.upper)

    def evaluate(part: Frame) -> list[Cells | None]:
        arguments = _arguments(evaluator, statement, part)
        shape = _node_shape(_distribution(evaluator, statement), statement, arguments)
        values = [None if end is None else evaluator.value(end, part) for end in ends]
        for end, value in zip(ends, values, strict=True):
            if end is not None and value is not None and value.ids[0].size > 1:
                with_shape(value, shape, end.span)
        return [*values, *arguments]

    try:
        return [
            _relation(evaluator, statement, array, part, places[rows], given)
            for frame, places in site.pieces
            for rows, part, given in in_groups(frame, evaluate)
        ]
    except Misuse as misuse:
        raise placed(misuse, statement.distribution) from None


def size_prior(evaluator: Evaluator, prior: SizePrior, frame: Frame) -> Cells:
    """The log density that a statement gives a node which now counts the covariates in a model."""
    node, *parameters = prior.arguments
    assert isinstance(node, Variable)
    call = Call(prior.name, tuple(parameters), span=prior.span)
    statement = Stochastic(node, call, prior.bounds, span=prior.span)
    distribution, arguments = _distribution(evaluator, statement), _arguments(evaluator, statement, frame)
    if not distribution.discrete or distribution.shape is not None:
        raise BugsError(
            f"{node.name} counts covariates, so it cannot have the distribution {distribution.name}", prior.span
        )
    _check_parameters(evaluator, statement, arguments, frame)
    size = with_rank(evaluator.value(node, frame), 0, node.span)
    evaluator.reading.watch(distribution, call, size, *arguments)
    ends = (None, None) if prior.bounds is None else (prior.bounds.lower, prior.bounds.upper)
    low, high = (
        size.lift([never]) if end is None else with_rank(evaluator.value(end, frame), 0, end.span)
        for end, never in zip(ends, (-np.inf, np.inf), strict=True)
    )
    try:
        term = density.guard_range(density.log_density(distribution, size, arguments), size, low, high)
        fixed = all(cells.is_constant for cells in (*arguments, low, high))
        if not fixed and _truncates(evaluator, statement, distribution, arguments):
            term = term - density.log_mass(distribution, low, high, arguments)
    except Misuse as misuse:
        raise placed(misuse, call) from None
    if distribution.name == "dcat" and any(
        "01" in "".join(map(str, row)).strip("0") for row in 1 * (arguments[0].values != 0)
    ):
        evaluator.scope.findings.warnings.append(
            f"{prior.span.place}: this prior rules out a number of covariates between two that it allows. "
            "A chain may be unable to pass from one side to the other."
        )
    return term
