"""Numbers, names and lines as they stand in other programs' output."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from bugsvs.errors import Source, Span

_NUMERAL = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity|nan)", re.IGNORECASE)


def special_numeral(number: float) -> str:
    """A number that is not finite, as R reads it."""
    return "NA" if math.isnan(number) else "Inf" if number > 0 else "-Inf"


def bugs_numeral(number: float, digits: int = 4) -> str:
    """Rounded, and always with a decimal point: ``3.0``, ``1.235E-5``."""
    if not math.isfinite(number):
        return special_numeral(number)
    text = f"{number:.{digits}g}"
    mantissa, _, exponent = text.partition("e")
    if exponent and 0 < int(exponent) <= digits:
        return repr(float(text))
    return mantissa + ("" if "." in mantissa else ".0") + (f"E{int(exponent):+d}" if exponent else "")


def read_numeral(word: str) -> float | None:
    if word == "NA":
        return math.nan
    return float(word.lower().replace("d", "e")) if _NUMERAL.fullmatch(word) else None


def last_place(numbers: np.ndarray, digits: int) -> np.ndarray:
    """The unit of each number's last significant digit; 0 for 0."""
    with np.errstate(all="ignore"):
        return 10.0 ** (np.floor(np.log10(np.abs(numbers))) + 1 - digits)


def node_name(written: str) -> str:
    """Without quotes, and without spaces among the subscripts."""
    stem, bracket, subscripts = written.strip("\"'").partition("[")
    return stem.strip() + bracket + "".join(subscripts.split())


def lines_with_spans(source: Source) -> Iterator[tuple[str, Span]]:
    """The lines that are not blank, stripped."""
    for match in re.finditer(r"\S[^\n]*", source.text):
        yield match[0].rstrip(), Span(source, match.start(), match.end())
