"""Finding a model among other text: data, prose, or the R script that holds it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from bugsvs.errors import Source, Span
from bugsvs.syntax import messages

_COMMENT = re.compile(r"\"[^\"\n]*\"|#[^\n]*|/\*(?:[\s\S]*?\*/|[\s\S]*)")
_START = re.compile(
    r"""(?: ^[ \t]*+ | (?<=["'])[ \t]*+ )
        (?P<header> model\b [ \t]*+ [\w.-]*+ \s*+ [;{]
                  | const \s++ [\w.]++ \s*+ =
                  | var \s++ [\w.]++ \s*+ (?: [\[,;] | model\b )
                  | data \s*+ \{
                  | (?: data | inits ) \s [\w.,\s]{0,500}? \b in \s*+ ["'] )
      | \b function \s*+ \( \s*+ \) \s*+ (?P<body> \{ )
      | \A \s*+ (?P<bare> \{ (?! \s*+ ["}] ) )""",
    re.MULTILINE | re.VERBOSE | re.IGNORECASE,
)
_BRACE = re.compile(r"(?P<data>\bdata\s*+)?\{|\}", re.IGNORECASE)
STOCHASTIC = re.compile(r"~\s*+d[\w.]++\s*+\(")


@dataclass(frozen=True)
class Separated:
    """Both parts keep the line numbers of the whole."""

    model: Source | None
    rest: Source
    in_r_script: bool = False
    closer: Span | None = None


def blanked(text: str) -> str:
    return "\n".join(" " * len(line) for line in text.split("\n"))


def cut_out(source: Source, start: int, end: int) -> Source:
    """Part of a source, on the lines where it stood."""
    return Source(source.name, "\n" * source.text.count("\n", 0, start) + source.text[start:end])


def separate(source: Source) -> Separated:
    if "{" not in source.text or not any(mark in source.text for mark in "~<="):
        return Separated(None, source)
    code = _COMMENT.sub(lambda found: blanked(found[0]) if found[0][0] != '"' else found[0], source.text)
    models, position = [], 0
    while found := _START.search(code, position):
        start = found.start(found.lastgroup or 0)
        position = _end_of_body(code, start)
        if not found["body"] or STOCHASTIC.search(code, start, position):
            models.append((start, position, bool(found["body"])))
    if not models:
        return Separated(None, source)
    if len(models) > 1:
        raise messages.several_models([Span(source, start, end) for start, end, _ in models])
    start, end, in_function = models[0]
    before, after = code[:start].rstrip(), code[end:].lstrip("; \t\n")
    if not before and not after:
        return Separated(source, Source(source.name, ""))
    in_string = before.endswith(("'", '"')) and after.startswith(before[-1])
    model = cut_out(source, start, end)
    if in_function:  # R2WinBUGS writes dnorm(0, 1) %_% I(0, ) to keep R's parser content
        model = Source(source.name, model.text.replace("%_%", "   "))
    rest = _COMMENT.sub(
        lambda found: blanked(found[0]) if found[0].startswith("/*") and found[0].endswith("*/") else found[0],
        source.text[:start] + blanked(source.text[start:end]) + source.text[end:],
    )
    return Separated(model, Source(source.name, rest), in_string or in_function, Span(source, end - 1, end))


def _end_of_body(code: str, start: int) -> int:
    depth, in_data_block = 0, False
    for brace in _BRACE.finditer(code, start):
        if not depth:
            in_data_block = bool(brace["data"])
        depth += -1 if brace[0] == "}" else 1
        if depth <= 0 and not in_data_block:
            return brace.end()
    return len(code)
