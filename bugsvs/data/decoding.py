"""Bytes to clean text: the one place where text files are decoded."""

from __future__ import annotations

import codecs
import os
import re
import unicodedata
from pathlib import Path

from bugsvs.data import odc
from bugsvs.errors import BugsError, Source, suggestion
from bugsvs.limits import FILE_BYTES

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOK_ALIKES = {
    '"': "\u201c\u201d\u201e\u2033",
    "'": "\u2018\u2019\u201a\u2032",
    "~": "\u223c\u02dc\uff5e\u301c\u2053",
    "-": "\u2212\u2010\u2011\u2012\u2013",
    "<-": "\u2190\u27f5\uf0df",
    "*": "\u2217\u00d7",
    "^": "\u02c6",
    "<=": "\u2264",
    ">=": "\u2265",
    "!=": "\u2260",
    "ff": "\ufb00",
    "fi": "\ufb01",
    "fl": "\ufb02",
    "ffi": "\ufb03",
    "ffl": "\ufb04",
    " ": "\u00a0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u3000",
    "": "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060",
    "\n": "\u0085\u2028\u2029",
}
_PLAIN = {odd: plain for plain, odds in _LOOK_ALIKES.items() for odd in odds}
_ODD = re.compile(f"[{''.join(_PLAIN)}]")


def locate(path: str | os.PathLike[str]) -> Path:
    """The file, or the only one whose name differs from it in letter case alone."""
    path = Path(path)
    if os.path.lexists(path) or path.parent == path:
        return path
    try:
        folder = locate(path.parent)
        names = sorted(entry.name for entry in folder.iterdir())
    except (OSError, ValueError):
        raise BugsError(f"there is no file {path}") from None
    alike = [name for name in names if name == path.name] or [n for n in names if n.lower() == path.name.lower()]
    if len(alike) > 1:
        raise BugsError(f"there is no file {path}, and it could mean {' or '.join(alike)}")
    if not alike:
        raise BugsError(f"there is no file {path}", hint=suggestion(path.name, names))
    return folder / alike[0]


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    found = locate(path)
    try:
        FILE_BYTES.enforce(found.stat().st_size, str(found))
        content = bytearray()
        with found.open("rb") as file:
            while chunk := file.read(1 << 24):  # a pipe states no size
                content += chunk
                FILE_BYTES.enforce(len(content), str(found))
    except OSError as error:
        raise BugsError(f"cannot read {found}: {(error.strerror or str(error)).lower()}") from None
    return bytes(content)


def read_source(path: str | os.PathLike[str]) -> Source:
    """The text of a file in any usual encoding, with plain line ends and plain punctuation."""
    return decode(Path(path).name, read_bytes(path))


def decode(name: str, content: bytes) -> Source:
    if content.startswith(odc.MARK):
        return tidy(Source(name, odc.odc_text(name, content)))
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Outside comments and names BUGS text is ASCII, so a wrong code page cannot change a value.
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise BugsError(f"{name} is not a text file", hint="Save it as plain text or CSV.")
    return tidy(Source(name, text))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def is_table(source: Source) -> bool:
    return source.name.lower().endswith((".csv", ".tsv"))


def tidy(source: Source) -> Source:
    """Undo what word processors and old systems do to text."""
    text = source.text
    if not text.isascii():
        # In a table a curly quote is part of a cell, and a straight one would join cells and rows.
        plain = _PLAIN | {odd: odd for odd in _LOOK_ALIKES['"']} if is_table(source) else _PLAIN
        text = _ODD.sub(lambda odd: plain[odd[0]], text.removeprefix("\u00ef\u00bb\u00bf"))
        text = unicodedata.normalize("NFC", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1a" in text:
        text = text.rstrip("\x1a \t\n") + "\n"
    return Source(source.name, text.replace("\v", "\n"))
