"""Texts that hold more than one thing: a model with its data, or an R script around a model."""

from __future__ import annotations

import re

from bugsvs.data.dataset import Dataset
from bugsvs.data.files import read_section, read_sections, read_text
from bugsvs.data.numbers import without_comments
from bugsvs.data.sections import lay_out
from bugsvs.errors import BugsError, Source, Span
from bugsvs.syntax import messages, nodes, parse
from bugsvs.syntax.embedding import STOCHASTIC, Separated, separate


def read_model(source: Source) -> tuple[nodes.Program, Separated]:
    parts = separate(source)
    program = parse(parts.model or source)
    if parts.model is None:
        return program, Separated(source, Source(source.name, ""))
    # A brace too many ends a model early, and its last statements must not be lost among the rest.
    rest = without_comments(parts.rest).text
    stray = STOCHASTIC.search(rest) or (rest.count("}") > rest.count("{") and re.search("}", rest))
    if stray and parts.closer:
        raise messages.outside_model(Span(source, stray.start(), stray.start() + 1), parts.closer)
    return program, parts


def values_beside_model(parts: Separated, warnings: list[str]) -> list[Dataset]:
    if not parts.in_r_script:
        return read_sections(lay_out(parts.rest), warnings)
    datasets = []
    code = without_comments(parts.rest).text
    for section in lay_out(parts.rest).sections:
        # Only a literal list that the script never changes has a value that is known without running R.
        label = re.match(r"\s*([\w.]+)\s*(<-|=)\s*list", section.span.text)
        if not label or not section.role:
            continue
        changes = re.findall(rf"(?<![\w.]){re.escape(label[1])}(?:[$\[)][^\n=<]*+|[ \t]*+)(?:<<?-|=(?!=))", code)
        is_at_top = code.count("{", 0, section.span.start) == code.count("}", 0, section.span.start)
        is_argument = code.count("(", 0, section.span.start) > code.count(")", 0, section.span.start)
        passed_on = re.findall(rf"[(,]\s*+{re.escape(label[1])}\s*+=(?!=)", code)
        try:
            if len(changes) - len(passed_on) != 1 or not is_at_top or is_argument:
                raise BugsError("the script changes it, or may not reach it")
            datasets += read_section(section)
        except BugsError as error:
            warnings.append(f"{label[1]} at {section.span.place} was not read, since R is not run: {error.message}")
    return datasets


def read_values(source: Source, warnings: list[str]) -> list[Dataset]:
    """The data sets of a file that was given as data or initial values, which may hold the model too."""
    parts = separate(source)
    datasets = read_text(source, warnings) if parts.model is None else values_beside_model(parts, warnings)
    if parts.model is not None and not datasets:
        raise BugsError(f"{source.name} holds a model, but no data or initial values that can be read")
    return datasets
