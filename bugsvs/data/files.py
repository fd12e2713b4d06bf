"""Choosing the reader for a file by what it holds."""

from __future__ import annotations

import re

from bugsvs.data.columns import HEADING, read_rectangular
from bugsvs.data.dataset import Dataset
from bugsvs.data.numbers import without_comments
from bugsvs.data.rtext import read_r_text
from bugsvs.errors import Source


def is_flat(source: Source) -> bool:
    return bool(re.match(r"(?:\s|#[^\n]*+)*+([-+]?\.?[0-9]|NA\s)", source.text))


def read_text(source: Source) -> list[Dataset]:
    source = without_comments(source)
    return [read_rectangular(source)] if HEADING.match(source.text) else read_r_text(source)
