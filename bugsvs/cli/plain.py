"""Reads a plainly written command line. Typer's own conversions take a tenth of a small run to import."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Sequence
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

from typer.models import ArgumentInfo


class _NotPlain(Exception):
    pass


def _converted(word: str, kind: Any, info: Any) -> Any:
    if not word or word.startswith("-") or info.max is not None:
        raise _NotPlain
    if kind is str:
        return word
    if kind is Path and (os.access(word, os.R_OK) or not os.path.lexists(word)):
        return Path(word)
    if kind is int and re.fullmatch("[0-9]{1,18}", word) and int(word) >= (info.min or 0):
        return int(word)
    if isinstance(kind, type) and issubclass(kind, Enum) and word in [member.value for member in kind]:
        return kind(word)
    raise _NotPlain


def _read(command: Callable[..., None], words: list[str]) -> dict[str, Any]:
    values, options, positional = {}, {}, []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        kind, info = get_args(parameter.annotation)
        if info.callback or info.envvar:
            raise _NotPlain
        if isinstance(kind, UnionType):
            (kind,) = set(get_args(kind)) - {NoneType}
        values[name] = parameter.default
        if isinstance(info, ArgumentInfo):
            positional.append((name, kind, info))
        else:  # within ``Annotated``, an option's first argument is its spelling
            options[info.default if isinstance(info.default, str) else f"--{name.replace('_', '-')}"] = name, kind, info
    while words:
        if words[0] in options:
            name, kind, info = options[words.pop(0)]
        elif positional:
            name, kind, info = positional.pop(0)
        else:
            raise _NotPlain
        if kind is bool:
            values[name] = True
        elif get_origin(kind) is list and not isinstance(info, ArgumentInfo):
            values[name] = [*(values[name] or []), _converted(words.pop(0), get_args(kind)[0], info)]
        else:
            values[name] = _converted(words.pop(0), kind, info)
    if any(value is inspect.Parameter.empty for value in values.values()):
        raise _NotPlain
    return values


def plain_arguments(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """What Typer would call the command with. None leaves all else to Typer, and so every mistake."""
    try:
        return _read(command, list(words))
    except (_NotPlain, IndexError, ValueError):
        return None
