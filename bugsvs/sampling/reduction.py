"""Takes out of a target what can be summed or integrated out, without costing the selection engine its regression."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bugsvs.graph.target import Target
from bugsvs.latent.fields import is_a_long_series, scales_of_a_field
from bugsvs.latent.integrating import integrate_out
from bugsvs.latent.summing import Summation, Windows, sum_out
from bugsvs.selection.indicators import Indicators
from bugsvs.selection.linearity import NotRecognised
from bugsvs.selection.links import find_link_choice
from bugsvs.selection.regression import Regression, find_regression


@dataclass
class Reduction:
    target: Target
    windows: Windows | None = None
    as_written: Target | None = None
    """The target before the sums that have windows."""
    notes: list[str] = field(default_factory=list)


class Reducer:
    def __init__(self, indicators: Indicators, movable: np.ndarray, specialised: bool) -> None:
        """``movable`` marks the unknowns that may leave the chain."""
        self._indicators = indicators
        self._movable = movable & ~indicators.marks
        self._specialised = specialised

    def _regression_under(self, target: Target) -> Regression | None:
        try:
            return find_regression(target, self._indicators) if self._indicators.groups else None
        except NotRecognised:
            return None

    def _summation(self, target: Target) -> Summation:
        """The selection engine gains more than a sum does."""
        latent = self._movable & target.sampled & target.graph.unknowns.discrete
        if not latent.any():
            return Summation(target)
        regression = self._regression_under(target) if self._specialised else None
        if regression is None:
            return sum_out(target, latent)
        if regression.errors is None and find_link_choice(self._indicators, regression) is None:
            summation = sum_out(target, latent)
            if summation.target is target or self._regression_under(summation.target) is not None:
                return summation
        names = target.graph.describe(np.flatnonzero(latent))
        return Summation(target, notes=[f"not summed out: {names} (the selection engine needs their values)"])

    def summed(self, target: Target) -> Reduction:
        summation = self._summation(target)
        return Reduction(target=summation.target, windows=summation.windows, as_written=target, notes=summation.notes)

    def integrated(self, found: Reduction, rough: np.ndarray) -> Reduction:
        """Of a regression under indicators, only latent responses go. ``rough`` marks those that need slices."""
        target = found.target
        table = target.graph.unknowns
        allowed = self._movable & target.sampled & ~table.discrete & ~self._indicators.governed
        if not allowed.any() or any(group.role != "term" for group in self._indicators.groups):
            return found
        if self._specialised and not (self._indicators.groups or rough.any()) and is_a_long_series(target):
            return found
        regression = self._regression_under(target)
        if regression is not None:
            allowed &= np.isin(target.term[table.node], regression.terms) | ~target.unknowns_behind(regression.terms)
            allowed[regression.coefficients] = False

        def keeps_the_regression(after: Target) -> bool:
            if regression is None:
                return True
            still = self._regression_under(after)
            return still is not None and np.isin(regression.coefficients, still.coefficients).all().item()

        updated_singly = (table.discrete | rough) & (regression is None or ~self._indicators.marks)
        integration = integrate_out(target, allowed, updated_singly, keeps_the_regression)
        if regression is None and (scales := scales_of_a_field(target, integration.target)).any():
            # With them in the chain the field stays normal, which its step needs.
            integration = integrate_out(target, allowed & ~scales, updated_singly, keeps_the_regression)
        if integration.target is not target and found.windows is None:
            # A state in the prior of a node that is gone can now be summed out too.
            again = self.summed(integration.target)
            again.notes[:0] = [note for note in found.notes if note.startswith("summed out")] + integration.notes
            return again
        notes = found.notes + integration.notes
        return Reduction(target=integration.target, windows=found.windows, as_written=found.as_written, notes=notes)
