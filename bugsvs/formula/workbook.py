"""One sheet of an ``.xlsx`` workbook as tab-separated text, with a line for each row."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from typing import Any

from bugsvs.errors import BugsError
from bugsvs.limits import ARRAY_ELEMENTS, FILE_BYTES

OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def sheet_as_text(name: str, content: bytes, sheet: str | None) -> str:
    sheets = {title: rows for title, rows in _sheets(name, content).items() if any(map(any, rows))}
    if not sheets:
        raise BugsError(f"{name} has no values")
    if sheet not in sheets and (sheet is not None or len(sheets) > 1):
        fault = "has several sheets with values" if sheet is None else f"has no sheet {sheet} with values"
        raise BugsError(f"{name} {fault}", hint=f"Choose one with --sheet: {', '.join(sheets)}.")
    rows = sheets[sheet or next(iter(sheets))]
    used = sorted({place for row in rows for place, cell in enumerate(row) if cell})
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows([row[place] if place < len(row) else "" for place in used] for row in rows)
    return text.getvalue()


def _sheets(name: str, content: bytes) -> dict[str, list[list[str]]]:
    """The stored values of each visible sheet. No formula or macro is run."""
    import openpyxl

    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            FILE_BYTES.enforce(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs state a wrong size
                sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    cells += len(row) + 1
                    ARRAY_ELEMENTS.enforce(cells, name)
                    sheets[sheet.title].append([_spelt(value) for value in row])
    except BugsError:
        raise
    except Exception as error:  # a damaged file raises every sort
        cause = str(error)[:200] or type(error).__name__
        raise BugsError(f"cannot read {name} as an .xlsx workbook: {cause}", hint="Save it as CSV.") from None
    return sheets


def _spelt(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split())
