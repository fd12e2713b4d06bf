"""Where the files that ship with the package are."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def shipped(folder: str) -> Path:
    """``grammars`` or ``models``: at the top of a checkout, or inside the package in a wheel."""
    beside = _PACKAGE.parent / folder
    # Beside an installed package, a folder of that name belongs to some other project.
    in_checkout = (_PACKAGE.parent / "pyproject.toml").is_file() and (_PACKAGE.parent / "grammars/bugs.lark").is_file()
    return beside if in_checkout and beside.is_dir() else _PACKAGE / folder
