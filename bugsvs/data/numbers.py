"""Runs of numbers to arrays, in bulk."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import islice

import numpy as np

from bugsvs.errors import BugsError, Source, Span
from bugsvs.limits import ARRAY_ELEMENTS
from bugsvs.syntax.messages import quoted

_NUMBER = re.compile(r"[-+]?(([0-9]++\.?[0-9]*+|\.[0-9]++)([eEdD][-+]?[0-9]+)?L?|Inf)")
_PLAIN_CHARACTERS = b"-+0123456789.eE, \tNA"
# The spaces keep a word from fusing with a digit beside it.
_R_SPELLINGS = {"L,": ",", "TRUE": " 1 ", "FALSE": " 0 ", "NA_real_": "NA", "NA_integer_": "NA", "NaN": "NA"}
_CHUNK = 1 << 20
WORDS = {"TRUE": 1.0, "FALSE": 0.0, "T": 1.0, "F": 0.0}
WORDS |= dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_"), np.nan)


def read_number(span: Span) -> float:
    text = span.text
    if text[:1] in "+-":
        text = text[:1] + text[1:].lstrip()
    if text in WORDS:
        return WORDS[text]
    if not _NUMBER.fullmatch(text):
        raise _not_a_number(span)
    value = float(text.removesuffix("L").lower().replace("d", "e"))
    if np.isinf(value) and "Inf" not in text:
        raise BugsError(f"{quoted(text)} is too large for a floating-point number", span)
    return value


def _not_a_number(span: Span) -> BugsError:
    if not span.text:
        return BugsError("a value is missing here", span, hint="Write NA for a missing value.")
    hint = "Values are numbers with a decimal point, and NA for a missing one."
    if len(span.text.split()) > 1:
        hint = "Is a comma missing?"
    return BugsError(f"{quoted(span.text)} is not a number", span, hint=hint)


def read_numbers(span: Span, separator: str | None) -> np.ndarray:
    """The numbers in a span, parted by commas or, with no separator, by white space."""
    text, start = span.source.text, span.start
    boundary = re.compile(separator or r"\s")
    chunks, count = [], 0
    while start <= span.end:
        cut = boundary.search(text, min(start + _CHUNK, span.end), span.end)
        end = cut.start() if cut else span.end
        chunks.append(_read_chunk(Span(span.source, start, end), separator))
        count += len(chunks[-1])
        ARRAY_ELEMENTS.enforce(count, "this run of numbers", span)
        start = end + 1
    return np.concatenate(chunks)


def _read_chunk(span: Span, separator: str | None) -> np.ndarray:
    text = span.text.replace("\n", " ")
    if separator:
        text += separator
        for word, plain in _R_SPELLINGS.items():
            text = text.replace(word, plain) if word[0] in text else text
        text = text[:-1]
    is_plain = text.isascii() and not text.encode().translate(None, _PLAIN_CHARACTERS)
    if is_plain and text.strip() and not ("N" in text and any(odd in text for odd in ("NAN", "-NA", "+NA"))):
        with suppress(ValueError):  # the slow way finds the culprit
            values = np.loadtxt([text.replace("NA", "nan")], delimiter=separator, ndmin=1)
            if not np.isinf(values).any():
                return values
    return np.array([read_number(item) for item in _items(span, separator)], dtype=float)


def _items(span: Span, separator: str | None) -> list[Span]:
    if separator is None:
        return [
            Span(span.source, *m.span()) for m in re.compile(r"\S+").finditer(span.source.text, span.start, span.end)
        ]
    items, start = [], span.start
    for piece in span.text.split(separator):
        first = start + len(piece) - len(piece.lstrip())
        items.append(Span(span.source, first, first + len(piece.strip())))
        start += len(piece) + 1
    return items


def nth_line(span: Span, number: int) -> Span:
    """The line with that number, counting from 0 and passing over blank lines."""
    lines = re.compile(r"\S[^\n]*").finditer(span.source.text, span.start, span.end)
    return Span(span.source, *next(islice(lines, number, None)).span())


def without_comments(source: Source) -> Source:
    """The source with spaces in place of ``#`` comments, so that every position stays."""
    if "#" not in source.text:
        return source
    pattern = r"\"[^\"\n]*\"|#[^\n]*"
    return Source(source.name, re.sub(pattern, lambda m: " " * len(m[0]) if m[0][0] == "#" else m[0], source.text))
