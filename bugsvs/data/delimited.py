"""Tables with a row of names: CSV and its relatives. Each column becomes a vector."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from bugsvs.data.columns import HEADING, Column, column_of, from_columns
from bugsvs.data.dataset import Dataset
from bugsvs.errors import BugsError, Source, Span
from bugsvs.limits import ARRAY_ELEMENTS
from bugsvs.syntax.messages import quoted

WORDS = dict.fromkeys(("", ".", "NA", "N/A", "#N/A", "NAN", "NULL"), "nan") | {"TRUE": "1", "FALSE": "0"}
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[eE][-+]?[0-9]++)?|[Ii]nf)|nan")
_PLAIN = re.compile(r"[-+0-9.eE ]*")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class NotNumbers(Exception):
    def __init__(self, row: int, cause: str) -> None:
        self.row, self.cause = row, cause


class Grid(NamedTuple):
    """A table's cells as text."""

    names: list[str]
    columns: list[Sequence[str]]
    line_numbers: list[int]
    delimiter: str
    heading: Span


def read_grid(source: Source) -> Grid:
    lines = source.text.split("\n")
    delimiter = _delimiter(lines)
    numbers, rows = _rows(source, lines, delimiter)
    if len(rows) < 2:
        raise BugsError(f"{source.name} needs a row of names and at least one row of values")
    names = [name.strip() for name in rows[0]]
    heading = _line(source, lines, numbers[0])
    if all(_NUMBER.fullmatch(name) for name in names if name):
        raise BugsError("the first row of a table must name its columns", heading)
    if all(len(row) == len(names) + 1 and row[-1].strip() for row in rows[1:]):
        names.insert(0, "")
        # R's write.table() puts row names first, in quotes; a number split at its decimal comma looks the same.
        if not lines[numbers[1] - 1].lstrip().startswith('"'):
            raise BugsError("every row has one more value than there are names", heading)
    for number, row in zip(numbers[1:], rows[1:], strict=True):
        if len(row) != len(names) and (len(row) < len(names) or "".join(row[len(names) :]).strip()):
            message = f"this row has {len(row)} cell{'s' * (len(row) > 1)}, but the table has {len(names)} columns"
            raise BugsError(message, _line(source, lines, number))
    ARRAY_ELEMENTS.enforce(len(rows) * len(names), source.name)
    return Grid(names, list(zip(*rows[1:], strict=False)), numbers[1:], delimiter, heading)


def read_delimited(source: Source) -> Dataset:
    names, texts, numbers, delimiter, heading = read_grid(source)
    columns: list[Column] = []
    values, unusable = [], {}
    for name, cells in zip(names, texts, strict=False):
        found = HEADING.fullmatch(name)
        at = heading.start + max(heading.text.find(name), 0)
        span = Span(source, at, at + len(name))
        column = column_of(found, span) if found else (name, (), span)
        try:
            if name:
                values.append(read_column(cells, delimiter))
                columns.append(column)
        except NotNumbers as fault:
            unusable[column[0]] = f"has {quoted(cells[fault.row])} on line {numbers[fault.row]}, {fault.cause}"
    dataset = from_columns(source.name, "neutral", columns, values)
    dataset.unusable = unusable
    return dataset


def _line(source: Source, lines: list[str], number: int) -> Span:
    start = sum(map(len, lines[: number - 1])) + number - 1
    return Span(source, start, start + len(lines[number - 1]))


def _delimiter(lines: list[str]) -> str:
    """The first separator that most of the opening lines hold. A comma may be a decimal mark, so it comes late."""
    if stated := re.fullmatch(r"sep=([,;|\t])", lines[0]):
        return stated[1]
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[:200] if line.strip() and line[0] != "#"]
    common = [mark for mark in "\t;|, " if sum(mark in line for line in sample) > len(sample) / 2]
    if "," in common and common[0] in ";|":
        # A mark that first shows below a comma-separated line, beside a number, is part of a label.
        first = next(i for i, line in enumerate(sample) if common[0] in line)
        if first and "," in sample[first - 1] and any(_NUMBER.fullmatch(c.strip()) for c in sample[first].split(",")):
            return ","
    return common[0] if common else ","


def _rows(source: Source, lines: list[str], delimiter: str) -> tuple[list[int], list[list[str]]]:
    """The rows from the names on, with their line numbers."""
    spaced = delimiter == " "
    reader = csv.reader(
        (line.strip() if spaced else line for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        rows = [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise BugsError(f"cannot read this row: {error}", _line(source, lines, reader.line_num)) from None

    def filled(row: list[str]) -> int:
        return sum(bool(cell.strip()) for cell in row)

    while rows and not filled(rows[-1][1]):
        rows.pop()
    # Above the names there may be remarks, and titles, which are a lone first cell.
    rows = list(dropwhile(lambda item: not filled(item[1]) or re.match(r"#\s*\w|sep=", item[1][0]), rows))
    first = next((i for i, (_, row) in enumerate(rows) if filled(row[1:])), 0)
    if rows and not any(_NUMBER.fullmatch(cell.strip()) for cell in rows[first][1]):
        rows = rows[first:]
    blank = [number for number, row in rows if len(row) <= 1 and not filled(row)]
    if blank and len(rows[0][1]) == 1:
        hint = "Write NA for a missing value, or remove the line."
        raise BugsError("this blank line could be a missing value", _line(source, lines, blank[0]), hint=hint)
    skipped = set(blank)
    rows = [(number, row) for number, row in rows if number not in skipped]
    return [number for number, _ in rows], [row for _, row in rows]


def read_column(cells: Sequence[str], delimiter: str) -> np.ndarray:
    if delimiter != ";" and _PLAIN.fullmatch("".join(cells)):
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass  # the slow way finds the gap or the culprit
    texts = [WORDS.get(cell.strip().upper(), cell.strip()) for cell in cells]
    for row, text in enumerate(texts):
        if not _NUMBER.fullmatch(text):
            raise NotNumbers(row, "which is not a number")
    commas, points = ([row for row, text in enumerate(texts) if mark in text] for mark in ",.")
    if commas and points:
        raise NotNumbers(commas[0], "but decimal points elsewhere")
    doubtful = commas or (points if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(texts[row]) for row in doubtful):
        raise NotNumbers(doubtful[0], "where the mark could be decimal or could part thousands")
    return np.array([text.replace(",", ".") for text in texts], dtype=float)
