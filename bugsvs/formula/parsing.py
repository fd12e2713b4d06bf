"""A formula's text to its terms. Formulaic expands the algebra, and sees only made-up names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from bugsvs.errors import BugsError, Source, Span
from bugsvs.formula.expressions import TOKEN, Expression, check_functions, parse_expression
from bugsvs.formula.table import plain_text
from bugsvs.limits import NESTING, Limit

Role = Literal["plain", "factor", "smooth", "random", "offset"]
Token = re.Match[str]

_TERMS = Limit("BUGSVS_MAX_TERMS", 100_000, "products of terms")
_HIGHEST_DEGREE = 10
_ROLES: dict[str, Role] = {"C": "factor", "factor": "factor", "offset": "offset", "s": "smooth", "poly": "plain"}


@dataclass(frozen=True)
class Atom:
    """One variable of a term."""

    expression: Expression
    label: str = field(compare=False)
    role: Role = "plain"
    degree: int = 1

    @property
    def name(self) -> str:
        if self.degree > 1:
            return f"{self.label}^{self.degree}"
        return {"random": "(1|{})", "offset": "offset({})", "factor": "C({})"}.get(self.role, "{}").format(self.label)


@dataclass(frozen=True)
class Product:
    """A term as written. The order of its atoms matters only to its name."""

    atoms: tuple[Atom, ...] = field(compare=False)
    members: frozenset[Atom]

    @classmethod
    def of(cls, *atoms: Atom) -> Product:
        return cls(atoms, frozenset(atoms))

    @property
    def kind(self) -> str:
        role = self.atoms[0].role
        return "linear" if role in ("plain", "factor") else role

    @property
    def name(self) -> str:
        names = [atom.name for atom in self.atoms]
        return f"s({', '.join(names)})" if self.kind == "smooth" else ":".join(names)

    def margins(self) -> Iterator[Product]:
        """The terms just below this one, which must be in the model whenever it is."""
        for place, atom in enumerate(self.atoms):
            before, after = self.atoms[:place], self.atoms[place + 1 :]
            if atom.degree > 1:
                yield Product.of(*before, replace(atom, degree=atom.degree - 1), *after)
            elif before or after:
                yield Product.of(*before, *after)
            elif atom.role == "smooth":
                yield Product.of(replace(atom, role="plain"))


@dataclass(frozen=True)
class RightSide:
    products: list[Product]
    always: set[Product]
    offsets: list[Atom]
    has_always: bool

    @property
    def columns(self) -> list[str]:
        atoms = [*self.offsets, *(atom for product in self.products for atom in product.atoms)]
        return [name for atom in atoms for name in atom.expression.columns]


def split_formula(text: str, name: str) -> tuple[Span | None, Span]:
    """What stands before the tilde, if anything, and what stands after it."""
    if not isinstance(text, str):
        raise BugsError(f"the {name} must be text, such as 'y ~ a + b'")
    source = Source(name, plain_text(text))
    tilde = next((token.start() for token in TOKEN.finditer(source.text) if token[0] == "~"), -1)
    left = Span(source, 0, tilde) if source.text[: max(tilde, 0)].strip() else None
    return left, Span(source, tilde + 1, len(source.text))


def spelling(span: Span) -> str:
    return span.text.strip().replace("`", "")


def parse_right_side(span: Span, others: Sequence[str]) -> RightSide:
    """``others`` are the columns that a dot stands for."""
    tokens = list(TOKEN.finditer(span.source.text, span.start, span.end))
    survey = _Expansion(span, others)
    survey.masked(tokens)
    taken = {name for atom in survey.atoms if atom.role in ("offset", "random") for name in atom.expression.columns}
    factors = {atom.expression: atom for atom in survey.atoms if atom.role == "factor"}
    expansion = _Expansion(span, [name for name in others if name not in taken], factors)
    written = expansion.products(tokens, whole=True)
    products = list(dict.fromkeys(each for product in written for each in _with_implied(product)))
    for product in products:
        for margin in product.margins():
            if margin not in products:
                hint = "An interaction comes with the terms inside it: write a*b for a + b + a:b."
                raise BugsError(f"{product.name} needs {margin.name} in the {span.source.name} too", span, hint=hint)
    always = {each for product in expansion.always if product in products for each in _with_margins(product)}
    offsets = [product.atoms[0] for product in products if product.kind == "offset"]
    terms = [product for product in products if product.kind != "offset"]
    return RightSide(terms, always, offsets, expansion.has_always)


def _with_margins(product: Product) -> Iterator[Product]:
    for margin in product.margins():
        yield from _with_margins(margin)
    yield product


def _with_implied(product: Product) -> Iterator[Product]:
    return _with_margins(product) if product.kind == "smooth" else iter([product])


class _Expansion:
    def __init__(self, span: Span, others: Sequence[str], factors: dict[Expression, Atom] | None = None) -> None:
        self.span, self.others, self.factors = span, others, factors or {}
        self.atoms: dict[Atom, int] = {}
        self.always: list[Product] = []
        self.has_always = False
        self.depth = 0

    def products(self, tokens: list[Token], whole: bool = False) -> list[Product]:
        text = self.masked(tokens)
        parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
        try:
            _TERMS.enforce(_size(parser.get_ast(text)), "this formula", self.span)
            terms = [[factor.expr for factor in term.factors] for term in parser.get_terms(text).root]
        except BugsError:
            raise
        except (FormulaicError, ValueError, TypeError, IndexError, StopIteration, RecursionError):
            hint = "Terms are joined by + - * : / and ^. Put a name with spaces or marks in backticks: `a b`."
            raise BugsError(f"cannot read the {self.span.source.name}", self.span, hint=hint) from None
        if whole and ["1"] not in terms:
            raise BugsError("the intercept is in every model, and cannot be removed", self.span)
        atoms = {f"v{number}": atom for atom, number in self.atoms.items()}
        if any(name not in atoms for term in terms if term != ["1"] for name in term):
            raise BugsError("a number cannot be a term", self.span, hint="Put arithmetic inside I().")
        found = [self._product([atoms[name] for name in term]) for term in terms if term != ["1"]]
        return sorted(filter(None, found), key=lambda product: len(product.atoms))

    def _product(self, atoms: list[Atom]) -> Product | None:
        roles = {atom.role for atom in atoms}
        if len(atoms) > 1 and not (roles <= {"plain", "factor"} or (roles == {"smooth"} and len(atoms) == 2)):
            names = " and ".join(Product.of(atom).name for atom in atoms)
            raise BugsError(f"{names} cannot form an interaction", self.span)
        # Two powers of one variable make no new term.
        return Product.of(*atoms) if len({atom.expression for atom in atoms}) == len(atoms) else None

    def masked(self, tokens: list[Token]) -> str:
        words, place = [], 0
        while place < len(tokens):
            token, ahead = tokens[place], [each[0] for each in tokens[place : place + 3]]
            end = place
            if token.lastgroup == "name" and ahead[1:2] == ["("]:
                end = self._closing(tokens, place + 1)
                words.append(self._call(tokens[place : end + 1]))
            elif ahead == ["(", "1", "|"]:
                end = self._closing(tokens, place)
                words.append(self._name(self._atom(tokens[place + 3 : end], "random")))
            elif token.lastgroup == "name":
                words.append(self._name(self._atom([token], "plain")))
            elif token[0] == ".":
                columns = [Atom(Expression("column", name), name) for name in self.others]
                words.append(f"({' + '.join(self._name(self.factors.get(a.expression, a)) for a in columns) or 1})")
            elif re.fullmatch(r"[-+*:/^()]|\*\*|[0-9]{1,3}", token[0]):
                words.append(token[0])
            else:
                hint = "Only random intercepts are supported: (1|group)." if token[0] == "|" else ""
                hint = hint or "Put arithmetic inside I(), and a name with marks in backticks: `a%`."
                raise BugsError(f"{token[0]} cannot stand here in a formula", self._span([token]), hint=hint)
            place = end + 1
        if not words:
            raise BugsError("a term is missing", self.span, hint="Write 1 for no terms at all.")
        return " ".join(words)

    def _call(self, tokens: list[Token]) -> str:
        function, inside = tokens[0][0], tokens[2:-1]
        if function == "always":
            self.has_always, self.depth = True, self.depth + 1
            if self.depth > 1:
                raise BugsError("always() cannot stand inside always()", self._span(tokens))
            self.always += self.products(inside)
            text, self.depth = f"({self.masked(inside)})", 0
            return text
        if function not in _ROLES:
            return self._name(self._atom(tokens, "plain"))
        arguments = list(_arguments(inside))
        if function == "poly":
            degree = "".join(token[0] for token in arguments[-1]).removeprefix("degree=")
            if len(arguments) != 2 or degree not in map(str, range(1, _HIGHEST_DEGREE + 1)):
                raise BugsError(f"poly() takes a column and a degree from 1 to {_HIGHEST_DEGREE}", self._span(tokens))
            atom = self._atom(arguments[0], "plain")
            return f"({' + '.join(self._name(replace(atom, degree=k + 1)) for k in range(int(degree)))})"
        if len(arguments) > (2 if function == "s" else 1):
            raise BugsError(
                f"{function}() takes {'one or two' if function == 's' else 'one'} column", self._span(tokens)
            )
        return f"({' : '.join(self._name(self._atom(argument, _ROLES[function])) for argument in arguments)})"

    def _atom(self, tokens: list[Token], role: Role) -> Atom:
        span = self._span(tokens) if tokens else None
        if span is None:
            raise BugsError("a column's name is missing", self.span)
        return Atom(check_functions(parse_expression(span), span), spelling(span), role)

    def _name(self, atom: Atom) -> str:
        return f"v{self.atoms.setdefault(atom, len(self.atoms))}"

    def _span(self, tokens: list[Token]) -> Span:
        return Span(self.span.source, tokens[0].start(), tokens[-1].end())

    def _closing(self, tokens: list[Token], opening: int) -> int:
        depth = 0
        for place in range(opening, len(tokens)):
            depth += (tokens[place][0] == "(") - (tokens[place][0] == ")")
            NESTING.enforce(depth, "this formula", self.span)
            if depth == 0:
                return place
        raise BugsError("this bracket is never closed", self._span([tokens[opening]]))


def _arguments(tokens: list[Token]) -> Iterator[list[Token]]:
    depth = start = 0
    for place, token in enumerate(tokens):
        depth += (token[0] == "(") - (token[0] == ")")
        if token[0] == "," and depth == 0:
            yield tokens[start:place]
            start = place + 1
    yield tokens[start:]


def _size(node: Any) -> float:
    """How many products the expansion of formulaic's tree would form, at most."""
    size = 0.0
    while hasattr(node, "operator") and node.operator.symbol in "+-":
        node, *rest = node.args
        size += sum(map(_size, rest))
    if not hasattr(node, "operator"):
        return size + 1
    left, right = map(_size, node.args)
    if node.operator.symbol in ("^", "**"):
        return size + min(left, 1e6) ** min(int(str(node.args[1])), 40)
    return size + left * right + (left + right) * (node.operator.symbol != ":")
