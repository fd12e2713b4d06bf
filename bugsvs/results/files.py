"""Writing output so that a crash or a full disk never leaves half a file."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bugsvs.errors import BugsError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside ``path`` that takes its place once the block ends well."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="")


def check_new_file(path: Path, overwrite: bool) -> None:
    require_writable(path.parent)
    if path.is_dir():
        raise BugsError(f"{path} is a folder, where a file's name is needed")
    if path.exists() and not overwrite:
        raise BugsError(f"{path} already exists", hint="Replace it with --overwrite (overwrite=True in Python).")


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written in. Nothing is left behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise BugsError(f"cannot write in {folder}: {nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise BugsError(f"cannot write in {folder}: {error.strerror}") from None
