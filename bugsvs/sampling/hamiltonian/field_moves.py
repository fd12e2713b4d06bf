"""Moves a latent Gaussian field x and its hyperparameters t together (Knorr-Held and Rue 2002).

With Q(t) = L L' and b(t) from a normal approximation to x given t, let x = inverse(L') P (z + inverse(L) b). P projects
away from B = inverse(L) C', which imposes the zero sums C x = 0. The part of z that P removes is a standard normal of
its own. So (z, t) has the density p(x, t) N(z - P z) / (det L sqrt(det B'B)), whatever Q and b are, and the better they
are, the nearer z is to a standard normal independent of t. Then t moves by Metropolis-Hastings with z held, almost as
if x were integrated out, and z moves by split HMC.
"""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from bugsvs.algebra.sparse_cholesky import FactorPattern, factorise, multiply_upper, solve_lower, solve_upper
from bugsvs.interpreter.library import gamma, normal, uniform
from bugsvs.interpreter.memory import Interpreter, run
from bugsvs.interpreter.native import Ints, Reals, native, shifted
from bugsvs.interpreter.programs import Programs
from bugsvs.interpreter.tape.kernel import Tape, evaluate, gradient_of, inputs_of, load_given
from bugsvs.interpreter.vectors import add_scaled, copy, dot, fill
from bugsvs.jit import inlined, inner
from bugsvs.sampling.hamiltonian.dual_averaging import Averaging, update
from bugsvs.sampling.hamiltonian.system import DIVERGENCE_THRESHOLD, Statistic, acceptance_of

MOST_STEPS = 32
_QUARTER_TURN = math.pi / 2
_ANGLE_JITTER = 0.2
_SHARE_OF_SHORT_STEPS = 0.1
"""Shorter steps get out of a tail that is steeper than the normal's."""
_FREEDOM = 5.0
_WALK_ACCEPTANCE = 0.35
_WALK_GAIN = 0.15
_SHARE_OF_LONG_WALKS = 0.15
_MOST_HALVINGS = 30


class FieldRow(IntEnum):
    """The first two are the state. A point has x and then t."""

    POINT = 0
    WHITENED = 1
    TRIAL = 2
    MOMENTUM = 3
    FORCE = 4
    ENTERED = 5


class FieldState(IntEnum):
    IS_KNOWN = 0  # the point, its factor and its density are those of the chain's memory
    SLOT = 1
    DENSITY = 2  # of (z, t)
    LOG_WALK = 3
    SHARE_INDEPENDENT = 4
    PROPOSALS = 5
    IS_CLIMBING = 6


class FieldTally(IntEnum):
    """It begins as the tally of NUTS does."""

    SWEEPS = 0
    DIVERGENCES = 1
    STEPS = 2
    ACCEPTANCE = 3
    PROPOSALS = 4
    PROPOSALS_ACCEPTED = 5
    INDEPENDENT = 6


class FieldSampler(NamedTuple):
    interpreter: Interpreter
    tape: Tape
    inverting: Programs
    approximating: Programs
    leaving: Programs
    pattern: FactorPattern
    size: int
    hypers: int
    cell: Ints
    inverse: Ints
    bounds: int
    bounded: Ints
    lower: Reals
    upper: Reals
    sums: int
    constraints: Reals
    entries: int
    entry_place: Ints
    entry_cell: Ints
    entry_weight: Reals
    slot_size: int
    slots: Reals
    """Two of: L, inverse(L) b, an orthonormal basis of B, and the log Jacobian."""
    workspace: Reals
    centre: Reals
    root: Reals
    """The lower Cholesky factor of the covariance of t."""
    is_alone: bool
    first_statistic: int
    state: Reals
    averaging: Reals
    learning: Ints
    tally: Reals
    jumps: Reals
    """The sums of the squared jumps of t, in variances: by the walk, and by independent proposals."""


@inlined
def _row(s: FieldSampler, number: int) -> Reals:
    return shifted(s.workspace, number * (s.size + s.hypers))


@inlined
def _slot(s: FieldSampler, is_present: bool) -> Reals:
    return shifted(s.slots, s.slot_size * int((s.state[FieldState.SLOT.value] == 1) == is_present))


@inlined
def _vector(s: FieldSampler, slot: Reals, number: int) -> Reals:
    return shifted(slot, s.pattern.first[s.size] + number * s.size)


@inner
def _project(s: FieldSampler, slot: Reals, x: Reals, sums: int) -> None:
    for k in range(sums):
        basis = _vector(s, slot, 1 + k)
        add_scaled(x, -dot(basis, x, s.size), basis, s.size)


@inner
def _approximate(s: FieldSampler, slot: Reals) -> None:
    """Fills a slot, for the t among the tape's inputs."""
    n = s.size
    values = s.interpreter.values
    for i in range(n, n + s.hypers):
        values[s.cell[i]] = inputs_of(s.tape)[i]
    run(s.interpreter, s.approximating, 0)
    fill(slot, 0.0, s.pattern.first[n] + n)
    for k in range(s.entries):
        slot[s.entry_place[k]] += s.entry_weight[k] * values[s.entry_cell[k]]
    log_jacobian = -factorise(s.pattern, slot, _row(s, FieldRow.FORCE.value))
    solve_lower(s.pattern, slot, _vector(s, slot, 0))
    for k in range(s.sums):
        basis = _vector(s, slot, 1 + k)
        copy(basis, shifted(s.constraints, k * n), n)
        solve_lower(s.pattern, slot, basis)
        _project(s, slot, basis, k)
        length = math.sqrt(dot(basis, basis, n))
        for i in range(n):
            basis[i] /= length
        log_jacobian -= math.log(length)
    slot[s.slot_size - 1] = log_jacobian


@inner
def _density(s: FieldSampler, slot: Reals, z: Reals) -> float:
    """Of z and the t among the tape's inputs, where it leaves x."""
    x = inputs_of(s.tape)
    mean = _vector(s, slot, 0)
    for i in range(s.size):
        x[i] = z[i] + mean[i]
    _project(s, slot, x, s.sums)
    solve_upper(s.pattern, slot, x)
    for k in range(s.bounds):
        if not s.lower[k] < x[s.bounded[k]] < s.upper[k]:
            return -math.inf
    total = evaluate(s.tape) + slot[s.slot_size - 1]
    for k in range(s.sums):
        total -= dot(_vector(s, slot, 1 + k), z, s.size) ** 2 / 2
    return total if abs(total) < math.inf else -math.inf


@inner
def _kick(s: FieldSampler, slot: Reals, z: Reals, size: float) -> None:
    """Adds to the momentum the force less that of a standard normal, at the point that was evaluated last."""
    force = _row(s, FieldRow.FORCE.value)
    copy(force, gradient_of(s.tape), s.size)
    solve_lower(s.pattern, slot, force)
    add_scaled(force, 1.0, z, s.size)
    _project(s, slot, force, s.sums)
    add_scaled(_row(s, FieldRow.MOMENTUM.value), size, force, s.size)


@inlined
def _accept(s: FieldSampler, density: float) -> None:
    copy(_row(s, FieldRow.POINT.value), inputs_of(s.tape), s.size + s.hypers)
    s.state[FieldState.DENSITY.value] = density


@inner
def _enter(s: FieldSampler) -> None:
    n = s.size
    point = _row(s, FieldRow.POINT.value)
    z = _row(s, FieldRow.WHITENED.value)
    slot = _slot(s, True)
    run(s.interpreter, s.inverting, 0)
    for i in range(n + s.hypers):
        point[i] = s.interpreter.values[s.inverse[i]]
    copy(inputs_of(s.tape), point, n + s.hypers)
    _approximate(s, slot)
    copy(z, point, n)
    multiply_upper(s.pattern, slot, z)
    add_scaled(z, -1.0, _vector(s, slot, 0), n)
    _project(s, slot, z, s.sums)
    for k in range(s.sums):
        add_scaled(z, normal(s.interpreter.stream), _vector(s, slot, 1 + k), n)
    s.state[FieldState.DENSITY.value] = _density(s, slot, z)


@inner
def _climb(s: FieldSampler) -> None:
    """A damped Newton step towards the mode of x given t, with which burn-in opens."""
    z = _row(s, FieldRow.TRIAL.value)
    slot = _slot(s, True)
    present = _row(s, FieldRow.WHITENED.value)
    _project(s, slot, present, s.sums)
    level = _density(s, slot, present)
    for halvings in range(_MOST_HALVINGS):
        copy(z, present, s.size)
        add_scaled(z, -(0.5**halvings), present, s.size)
        density = _density(s, slot, z)
        if density > level:
            _accept(s, density)
            return


@inner
def _move_field(s: FieldSampler) -> None:
    """Split HMC over about a quarter turn, accepted with probability min(1, exp(H - H'))."""
    n = s.size
    stream = s.interpreter.stream
    slot = _slot(s, True)
    z = _row(s, FieldRow.TRIAL.value)
    p = _row(s, FieldRow.MOMENTUM.value)
    angle = min(math.exp(s.averaging[Averaging.LOG_STEP.value]), _QUARTER_TURN)
    steps = int(min(_QUARTER_TURN / angle + uniform(stream), MOST_STEPS))
    angle *= 1 + _ANGLE_JITTER * (2 * uniform(stream) - 1)
    if uniform(stream) < _SHARE_OF_SHORT_STEPS:
        angle *= uniform(stream)
    cosine = math.cos(angle)
    sine = math.sin(angle)
    kick = math.tan(angle / 2)
    copy(z, _row(s, FieldRow.WHITENED.value), n)
    for i in range(n):
        p[i] = normal(stream)
    density = s.state[FieldState.DENSITY.value]
    energy = dot(p, p, n) / 2 - density
    copy(inputs_of(s.tape), _row(s, FieldRow.POINT.value), n + s.hypers)
    evaluate(s.tape)
    _kick(s, slot, z, kick)
    for step in range(steps):
        for i in range(n):
            z[i], p[i] = cosine * z[i] + sine * p[i], cosine * p[i] - sine * z[i]
        density = _density(s, slot, z)
        if density == -math.inf:
            break
        _kick(s, slot, z, kick if step == steps - 1 else 2 * kick)
    new_energy = dot(p, p, n) / 2 - density
    chance = acceptance_of(energy - new_energy)
    statistics = shifted(s.interpreter.values, s.first_statistic)
    statistics[Statistic.DIVERGING.value] = not new_energy - energy < DIVERGENCE_THRESHOLD
    if uniform(stream) < chance:
        copy(_row(s, FieldRow.WHITENED.value), z, n)
        _accept(s, density)
        energy = new_energy
    statistics[Statistic.ENERGY.value] = energy
    statistics[Statistic.TREE_DEPTH.value] = 0
    statistics[Statistic.N_STEPS.value] = steps
    statistics[Statistic.STEP_SIZE.value] = angle
    statistics[Statistic.ACCEPTANCE_RATE.value] = chance
    s.tally[FieldTally.DIVERGENCES.value] += statistics[Statistic.DIVERGING.value]
    s.tally[FieldTally.STEPS.value] += steps
    s.tally[FieldTally.ACCEPTANCE.value] += chance
    if s.learning[0]:
        update(s.averaging, chance)


@inner
def _move_hyperparameters(s: FieldSampler) -> None:
    """A random walk or an independent proposal q, accepted with probability min(1, p(z, t') q(t) / p(z, t) q(t'))."""
    h = s.hypers
    stream = s.interpreter.stream
    present = shifted(_row(s, FieldRow.POINT.value), s.size)
    old = _row(s, FieldRow.MOMENTUM.value)
    new = _row(s, FieldRow.TRIAL.value)
    is_independent = uniform(stream) < s.state[FieldState.SHARE_INDEPENDENT.value]
    if is_independent:
        radius = math.sqrt(_FREEDOM / (2 * gamma(stream, _FREEDOM / 2)))
    else:
        radius = math.exp(s.state[FieldState.LOG_WALK.value]) * (3 if uniform(stream) < _SHARE_OF_LONG_WALKS else 1)
    jump = 0.0
    for i in range(h):
        factor = shifted(s.root, i * h)
        old[i] = (present[i] - s.centre[i] - dot(factor, old, i)) / factor[i]
        new[i] = radius * normal(stream) + (0.0 if is_independent else old[i])
        inputs_of(s.tape)[s.size + i] = s.centre[i] + dot(factor, new, i + 1)
        jump += (new[i] - old[i]) ** 2 / h
    log_ratio = -s.state[FieldState.DENSITY.value]
    if is_independent:
        log_ratio += (_FREEDOM + h) / 2 * math.log((_FREEDOM + dot(new, new, h)) / (_FREEDOM + dot(old, old, h)))
    slot = _slot(s, False)
    _approximate(s, slot)
    density = _density(s, slot, _row(s, FieldRow.WHITENED.value))
    chance = acceptance_of(log_ratio + density)
    if uniform(stream) < chance:
        s.state[FieldState.SLOT.value] = 1 - s.state[FieldState.SLOT.value]
        _accept(s, density)
    s.tally[FieldTally.PROPOSALS.value] += 1
    s.tally[FieldTally.PROPOSALS_ACCEPTED.value] += chance
    s.tally[FieldTally.INDEPENDENT.value] += is_independent
    s.jumps[int(is_independent)] += chance * jump
    if s.learning[0] and not is_independent:
        s.state[FieldState.LOG_WALK.value] += _WALK_GAIN * (chance - _WALK_ACCEPTANCE)


@inlined
def _leave(s: FieldSampler, point: Reals) -> float:
    for i in range(s.size + s.hypers):
        s.interpreter.values[s.cell[i]] = point[i]
    return run(s.interpreter, s.leaving, 0)


@native
def move_field(s: FieldSampler) -> float:
    point = _row(s, FieldRow.POINT.value)
    entered = _row(s, FieldRow.ENTERED.value)
    load_given(s.tape, s.interpreter.values)
    if not s.state[FieldState.IS_KNOWN.value]:
        _enter(s)
    copy(entered, point, s.size + s.hypers)
    s.state[FieldState.IS_KNOWN.value] = s.is_alone and not s.state[FieldState.IS_CLIMBING.value]
    s.tally[FieldTally.SWEEPS.value] += 1
    if s.state[FieldState.DENSITY.value] == -math.inf:
        s.state[FieldState.IS_KNOWN.value] = 0
    elif s.state[FieldState.IS_CLIMBING.value]:
        _climb(s)
    else:
        _move_field(s)
        for _ in range(int(s.state[FieldState.PROPOSALS.value])):
            _move_hyperparameters(s)
    s.interpreter.values[s.first_statistic + Statistic.LP.value] = s.state[FieldState.DENSITY.value]
    if _leave(s, point) == -math.inf:
        # The tape works on logarithms, and can reach values that round to a bound.
        _leave(s, entered)
        s.state[FieldState.IS_KNOWN.value] = 0
    return 0.0
