"""Numbers in columns: the rectangular form of OpenBUGS, and the flat files of classic BUGS."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from bugsvs.data.dataset import Dataset, Form
from bugsvs.data.numbers import nth_line, read_numbers, without_comments
from bugsvs.data.values import check_shape
from bugsvs.errors import BugsError, Source, Span

HEADING = re.compile(r"\s*(([^\W\d_][\w.]*)[ \t]*\[\s*((?:,\s*[0-9]{1,9}\s*)*)\])")

Column = tuple[str, tuple[int, ...], Span]
"""A variable's name, its subscripts after the first, and the heading that says so."""


def column_of(heading: re.Match[str], span: Span) -> Column:
    return heading[2], tuple(map(int, heading[3].split(",")[1:])), span


def read_rectangular(source: Source) -> Dataset:
    """Headings such as ``x[] Y[,1]``, then rows, then ``END``."""
    text, position, columns = source.text, 0, []
    while heading := HEADING.match(text, position):
        columns.append(column_of(heading, Span(source, *heading.span(1))))
        position = heading.end()
    end = text.find("END", position)
    body = Span(source, position, len(text) if end < 0 else end)
    if end >= 0 and text[end + 3 :].strip():
        raise BugsError("there is more text after END", nth_line(Span(source, end + 3, len(text)), 0))
    values = read_numbers(body, None)
    if not values.size:
        raise BugsError("this table has no rows", columns[0][2])
    _check_rows(body, len(columns))
    return from_columns(source.name, "rectangular", columns, list(values.reshape(-1, len(columns)).T))


def _check_rows(body: Span, width: int) -> None:
    """A row may wrap over lines, and a line may hold several whole rows. Anything else has lost or gained a value."""
    filled = first_line = 0
    for number, count in enumerate(filter(None, (len(line.split()) for line in body.text.split("\n")))):
        if not filled:
            first_line, first_count = number, count
        if filled + count > width and (filled or count % width):
            break
        filled = (filled + count) % width
    else:
        if not filled:
            return
    raise BugsError(
        f"this row has {first_count} value{'s' * (first_count != 1)}, but the table has {width} columns",
        nth_line(body, first_line),
        hint="Write NA for a missing value.",
    )


def from_columns(name: str, form: Form, columns: Sequence[Column], values: Sequence[np.ndarray]) -> Dataset:
    """Gather columns such as ``Y[,1]`` and ``Y[,2]`` into arrays. Columns that are not given are NA."""
    dataset = Dataset(name, form)
    grouped: dict[str, dict[tuple[int, ...], np.ndarray]] = {}
    for (variable, subscripts, span), column in zip(columns, values, strict=True):
        group = grouped.setdefault(variable, {})
        dataset.origins.setdefault(variable, span)
        if subscripts in group:
            raise BugsError(f"the column {span.text} appears twice", span)
        if 0 in subscripts:
            raise BugsError("subscripts count from 1", span)
        if len(subscripts) != len(next(iter(group), subscripts)):
            raise BugsError(f"the columns of {variable} differ in their number of subscripts", span)
        group[subscripts] = column
    for variable, group in grouped.items():
        shape = (len(values[0]), *map(max, zip(*group, strict=True)))
        check_shape(shape, variable, dataset.origins[variable])
        dataset.arrays[variable] = array = np.full(shape, np.nan)
        for subscripts, column in group.items():
            np.moveaxis(array, 0, -1)[tuple(subscript - 1 for subscript in subscripts)] = column
    return dataset


def read_flat(source: Source, shapes: Mapping[str, tuple[int, ...]], reference: Span) -> Dataset:
    """Bare numbers: the variables stand side by side, one row for each first index, the last index fastest."""
    source = without_comments(source)
    whole = Span(source, 0, len(source.text))
    values = read_numbers(whole, None)
    described = ", ".join(f"{name}{list(shape) if shape else ''}" for name, shape in shapes.items())
    needed = sum(map(math.prod, shapes.values()))
    if values.size != needed:
        raise BugsError(f"{source.name} holds {values.size:,} values, but {described} need {needed:,}", reference)
    lengths = {shape[0] if shape else 1 for shape in shapes.values()}
    if len(lengths) > 1:
        hint = "Give a variable of another length a file of its own."
        raise BugsError(f"{described} differ in length, so they cannot be columns of one file", reference, hint=hint)
    table = values.reshape(lengths.pop(), -1)
    if min(table.shape) > 1:
        _check_flat_layout(whole, table.shape, described)
    dataset, first = Dataset(source.name, "flat"), 0
    for name, shape in shapes.items():
        last = first + math.prod(shape[1:])
        dataset.arrays[name], dataset.origins[name] = table[:, first:last].reshape(shape), reference
        first = last
    return dataset


def _check_flat_layout(whole: Span, shape: tuple[int, ...], described: str) -> None:
    """A file with one line for each column is most likely transposed, though its count of values is right."""
    rows, width = shape
    counts = [count for line in whole.text.split("\n") if (count := len(line.split()))]
    if rows != width and counts == [rows] * width:
        raise BugsError(
            f"{whole.source.name} has {width} lines of {rows} values, but {described} need {rows} rows of {width}",
            nth_line(whole, 0),
            hint="The variables of a flat file are columns, side by side.",
        )
    if len(counts) == rows:
        _check_rows(whole, width)
