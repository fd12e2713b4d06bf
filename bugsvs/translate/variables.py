"""A stochastic statement as a PyMC variable."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bugsvs.algebra.cells import Cells
from bugsvs.algebra.ops import NAN
from bugsvs.algebra.store import NONNEGATIVE
from bugsvs.graph.arrays import without_ones
from bugsvs.language import density
from bugsvs.language.entries import Space
from bugsvs.syntax.nodes import Binary, Call, Expression, Number, Stochastic, Variable
from bugsvs.translate import arithmetic, catalogue
from bugsvs.translate.code import Code, call, code, sizes
from bugsvs.translate.expressions import ExpressionWriter
from bugsvs.translate.traits import Traits
from bugsvs.translate.units import Unit
from bugsvs.translate.values import Dtype, Passes, Value, elementwise
from bugsvs.translate.workspace import Workspace

_ROUNDING = 1e-12
_TRANSFORMS = {
    Space.SIMPLEX: "pm.distributions.transforms.simplex",
    Space.DEFINITE: "LogCholesky(size)",
    Space.ZERO_SUM: "pm.distributions.transforms.ZeroSumTransform([-1])",
}


def _scale_in(precision: Expression) -> Expression | None:
    """The standard deviation, where NIMBLE's ``sd =`` has been rewritten as a precision."""
    match precision:
        case Binary("/", Number(1), Binary("^", Call("as.scale", (scale,)), Number(2))):
            return scale
    return None


@dataclass
class UncalledDistribution:
    """A distribution with its arguments, not yet called."""

    function: Code
    arguments: list[Code] = field(default_factory=list)
    keywords: dict[str, Any] = field(default_factory=dict)
    has_own_start: bool = False
    """Whether PyMC's own transform and initial point serve."""

    def unnamed(self, **options: Any) -> Code:
        return call(code("d.dist", d=self.function), *self.arguments, **self.keywords, **options)

    def named(self, name: str, **options: Any) -> Code:
        return call(self.function, name, *self.arguments, **self.keywords, **options)


class VariableWriter:
    def __init__(self, workspace: Workspace, unit: Unit, name: str, start: np.ndarray) -> None:
        """``start`` has a value for each cell that is an unknown."""
        assert unit.part is not None and isinstance(unit.statement, Stochastic)
        self.workspace = workspace
        self.unit = unit
        self.part = unit.part
        self.statement = unit.statement
        self.distribution = unit.part.relation.distribution
        self.name = name
        self.passes = Passes.of(unit.frame)
        self.expressions = ExpressionWriter(workspace, self.passes, name)
        self._start = start

    @cached_property
    def _counterpart(self) -> catalogue.Counterpart | None:
        found = catalogue.counterpart(self.part)
        if found and "n" in found.parameters.values() and not self.part.arguments[-1].is_constant:
            is_whole = self.expressions.value(self.statement.distribution.arguments[-1]).traits.is_whole
            return found if is_whole and self.distribution.name == "dbin" and not self.part.is_bounded else None
        return found

    @property
    def is_truncated_by_pymc(self) -> bool:
        return self._counterpart is not None and catalogue.is_truncated_by_pymc(self.part)

    @property
    def dtype(self) -> Dtype:
        has_fractions = self.part.is_observed and self._counterpart is None and self.distribution.allows_fractions
        return "int64" if self.part.is_count and not has_fractions else "float64"

    @property
    def traits(self) -> Traits:
        part = self.part
        least = np.where(part.value.has(NONNEGATIVE), 0.0, -np.inf)
        traits = Traits(
            low=float(np.fmax(part.lower.values, least).min()),
            high=float(np.fmin(part.upper.values, np.inf).max()),
            is_whole=self.dtype == "int64",
            has_atoms=self.distribution.discrete or part.is_partial,
        )
        return traits.either(Traits.of(part.value.values)) if part.is_observed else traits

    def size(self) -> dict[str, Any]:
        """The keyword that gives the variable its shape."""
        if self.part.fills_array:
            return self.workspace.dims(self.unit.array)
        return {"shape": sizes(self.part.cells.shape)} if self.part.cells.shape else {}

    def prior(self) -> UncalledDistribution:
        if self._counterpart is None:
            return self._from_bugsvs()
        keywords = self._pymc_parameters(self._counterpart)
        plain = UncalledDistribution(
            code(f"pm.{self._counterpart.name}"), keywords=keywords, has_own_start=not self.part.is_bounded
        )
        if not self.is_truncated_by_pymc:
            return plain
        if self.distribution.name == "dnorm":
            return UncalledDistribution(
                code("pm.TruncatedNormal"), keywords=keywords | self._bounds(), has_own_start=True
            )
        return UncalledDistribution(code("pm.Truncated"), [plain.unnamed()], self._bounds())

    def _pymc_parameters(self, counterpart: catalogue.Counterpart) -> dict[str, Code]:
        written, templates = {}, dict(counterpart.parameters)
        for parameter, expression, cells in zip(
            self.distribution.parameters, self.statement.distribution.arguments, self.part.arguments, strict=True
        ):
            if parameter.name == "n" and isinstance(expression, Variable):
                self.workspace.roles.counts.add(expression.name)
            if parameter.name == "precision" and not parameter.rank and (scale := _scale_in(expression)):
                templates = {"sigma" if each == "precision" else key: each for key, each in templates.items()}
                expression = scale
            value = self.expressions.value(expression).unpadded()
            value = value.as_integer() if parameter.name == "n" else value
            written[parameter.name] = self.passes.laid_out(value, self.part.shape, cells.shape[1:])
        return {key: code(template, **written) for key, template in templates.items()}

    def _from_bugsvs(self) -> UncalledDistribution:
        part, given = self.part, self.statement.distribution.arguments
        keywords: dict[str, Any] = {}
        if part.is_bounded and self.distribution.shape is None:
            keywords |= self._bounds()
            if part.is_rescaled and density.has_cdf(self.distribution):
                keywords["truncated"] = True
        if part.is_partial:
            keywords |= self._known_elements()
        parameters = self.expressions.parameters(self.distribution, given, part.shape)
        return UncalledDistribution(self.workspace.entry(self.distribution), parameters, keywords)

    def _known_elements(self) -> dict[str, Code]:
        """They can be replaced unless they narrow what the others can be, as in a sum, or the text computes them."""
        part, array = self.part, self.unit.array
        known = np.where(part.value.known, part.value.values, self._start[part.value.ids])
        values = np.where(part.free, np.nan, known).reshape((*part.shape, *known.shape[1:]))
        if self.distribution.space is Space.FREE and not part.is_bounded and not (array.computed_by >= 0).any():
            data = self.workspace.data(array)
            if not data.traits.is_random:
                picked = self.expressions.read(self.statement.target, data).as_tensor()
                return {
                    "given": self.passes.laid_out(picked, part.shape, part.value.shape[1:]),
                    "missing": self.workspace.store(f"{self.name}: missing", np.isnan(values)),
                }
        self.workspace.roles.fix(self.statement.target)
        return {"given": self.workspace.store(f"{self.name}: given", values)}

    def _written_bounds(self) -> tuple[Expression | None, Expression | None]:
        bounds = self.statement.bounds
        return (bounds.lower, bounds.upper) if bounds else (None, None)

    def _bounds(self) -> dict[str, Code]:
        ends = zip(("lower", "upper"), (self.part.lower, self.part.upper), self._written_bounds(), strict=True)
        found = {key: self._bound(key, cells, expression) for key, cells, expression in ends}
        return {key: bound for key, bound in found.items() if bound is not None}

    def _bound(self, key: str, cells: Cells, expression: Expression | None) -> Code | None:
        if expression is not None and not cells.is_constant:
            self.expressions.fix_if_constant(expression)
            return self.passes.laid_out(self.expressions.value(expression).unpadded(), self.part.shape)
        return self._constant_bound(key, cells, expression)

    def _constant_bound(self, key: str, cells: Cells, expression: Expression | None) -> Code | None:
        """As the model writes it, if that is what it comes to."""
        values = cells.values[:, self.part.free] if self.part.is_partial else cells.values
        if np.isnan(values).any() or np.isinf(values).all():
            return None
        if expression is not None:
            self.expressions.fix_if_constant(expression)
            is_at_hand = self.part.has_own_bounds and self.distribution.shape is None
            if is_at_hand and (self.expressions.cells(expression).values.ravel() == values).all():
                return self.passes.laid_out(self.expressions.value(expression).unpadded(), self.part.shape)
        if (values == values.flat[0]).all():
            return Value.of_number(values.flat[0]).code
        return self.workspace.store(f"{self.name}: {key}", values.reshape(self.part.cells.shape))

    def transform(self) -> Code | None:
        """It keeps the variable within those of its bounds that are constant."""
        part, distribution = self.part, self.distribution
        if distribution.discrete:
            return None
        if distribution.space is Space.ZERO_SUM and part.value.ids.ndim > 2:
            return code("ZeroSumRows()")
        if distribution.space in _TRANSFORMS:
            return code(_TRANSFORMS[distribution.space], size=part.cells.shape[-1])
        if distribution.name in ("dunif", "dpar", "dtrap", "dgpar", "df"):  # their parameters are ends of the support
            for expression in self.statement.distribution.arguments:
                self.expressions.fix_if_constant(expression)
        ends = zip(("lower", "upper"), (part.lower, part.upper), self._written_bounds(), strict=True)
        lower, upper = (
            self._constant_bound(key, cells, expression) if np.isfinite(cells.values[:, part.free]).all() else None
            for key, cells, expression in ends
        )
        if upper is None and (part.lower.values == 0).all():
            return code("pm.distributions.transforms.log")
        return None if lower is None and upper is None else call("between", lower, upper)

    def observations(self) -> Code:
        array, part, roles = self.unit.array, self.part, self.workspace.roles
        if self.dtype == "int64" and part.fills_array:
            roles.counts.add(array.name)
        if (array.computed_by >= 0).any():
            roles.take_as_given(self.statement.target)
            whole = self.workspace.read(array)
        else:
            whole = self.workspace.data(array)
        if whole.traits.is_random:
            roles.fix(self.statement.target)
            return self.workspace.store(f"{self.name}: values", part.value.values.reshape(part.cells.shape))
        if part.fills_array:
            self.expressions.subscripts_of(self.statement.target)
            return whole.as_tensor().code
        picked = self.expressions.read(self.statement.target, whole)
        return self.passes.laid_out(picked.as_tensor(), part.shape, part.value.shape[1:])

    def as_value(self, variable: Code) -> Value:
        """The variable, laid out as the passes are."""
        core = without_ones(self.part.value.shape[1:])
        shape = (*self.passes.shape, *core)
        shaped = variable if shape == self.part.cells.shape else code("x.reshape(s)", x=variable, s=shape)
        return Value(shaped, self.traits, self.passes.axes, core, self.dtype)

    def wall(self) -> Code | None:
        """A term for those censoring bounds that neither the density nor the transform takes in."""
        part, distribution = self.part, self.distribution
        is_plain = distribution.shape is None and not distribution.discrete and part.has_own_bounds
        if part.is_observed or not part.is_bounded or part.relation.truncated or is_plain:
            return None
        x, tests = self.expressions.read(self.statement.target), []
        for template, end in zip(("a >= b", "a <= b"), self._written_bounds(), strict=True):
            if end is not None:
                tests.append(elementwise(template, [x, self.expressions.value(end).unpadded()], Traits()))
        if not tests:
            return None
        inside = tests[0] if len(tests) == 1 else elementwise("a & b", tests, Traits())
        if part.value.known.any():
            inside = elementwise("a | b", [inside, self.expressions.numbers(part.value.known, "observed")], Traits())
        return code("pt.where(x, 0.0, -np.inf)", x=inside.code)

    def _picks_a_whole_row(self, variable: Variable, length: int) -> bool:
        *others, last = self.expressions.subscripts_of(variable)
        is_range = last.is_whole_axis and last.length == length and last.labels[0] not in self.passes.axes
        return is_range and all(set(each.labels) <= set(self.passes.axes) for each in others)

    def weights(self) -> Code | None:
        """OpenBUGS does not normalise probabilities that are unknown, and PyMC has to. This term undoes that."""
        if self._counterpart is None or (self.distribution.name, self.distribution.dialect) != ("dcat", "openbugs"):
            return None
        p = self.part.arguments[0].broadcast((len(self.part.value), self.part.arguments[0].shape[-1]))
        relations = self.workspace.graph.relations
        simplexes = {row.tobytes() for r in relations if r.distribution.space is Space.SIMPLEX for row in r.value.ids}
        if all(
            is_known or row.tobytes() in simplexes for is_known, row in zip(p.known.all(axis=1), p.ids, strict=True)
        ):
            return None
        written = self.statement.distribution.arguments[0]
        if isinstance(written, Variable) and p.shape[-1] > 1 and self._picks_a_whole_row(written, p.shape[-1]):
            array = self.workspace.graph.arrays[written.name]
            rows = self.workspace.graph.cells(np.where(array.cells < 0, NAN, array.cells).reshape(-1, p.shape[-1]))
            if all(row.tobytes() in simplexes for row in rows.ids):
                return None
            if (np.abs(rows.values.sum(axis=1) - 1) < _ROUNDING).all():
                self.workspace.roles.fix(Variable(written.name, None, span=written.span))
                return None
        total = arithmetic.total(self.expressions.value(written))
        return self.passes.filled(arithmetic.formula("log", total), ())

    def pinned_values(self, free_as: float = np.nan) -> Value:
        for expression in (*self.statement.distribution.arguments, *filter(None, self._written_bounds())):
            self.expressions.fix_if_constant(expression)
        value = self.part.value
        values = np.where(value.known, value.values, self._start[value.ids])
        return self.expressions.numbers(np.where(self.part.free, free_as, values), "values")

    def pinned_term(self) -> Code | None:
        if all(argument.is_constant for argument in self.part.arguments) or self.part.relation.truncated:
            return None
        given = self.statement.distribution.arguments
        parameters = self.expressions.parameters(self.distribution, given, self.passes.shape)
        values = replace(self.pinned_values(), dtype="float64")
        at = self.passes.filled(values, self.part.value.shape[1:])
        return call(code("d.logp", d=self.workspace.entry(self.distribution)), at, *parameters)
