"""Binary data files: NumPy's ``.npz``, and R's ``.RData`` and ``.rds``. No code or pickle in them is run."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bugsvs.data.dataset import Dataset
from bugsvs.data.objects import from_mapping, from_named_lists
from bugsvs.data.values import check_shape
from bugsvs.errors import BugsError
from bugsvs.limits import ARRAY_ELEMENTS, FILE_BYTES

ZIP_MARK = b"PK\x03\x04"
R_MARKS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}


def decompressed(name: str, content: bytes) -> bytes:
    opener = next((opener for mark, opener in _COMPRESSIONS.items() if content.startswith(mark)), None)
    if opener is None:
        return content
    unpacked = bytearray()
    try:
        with opener(io.BytesIO(content)) as file:
            while chunk := file.read(1 << 24):
                unpacked += chunk
                FILE_BYTES.enforce(len(unpacked), f"{name}, unpacked,")
    except (OSError, EOFError, lzma.LZMAError, zlib.error):
        raise BugsError(f"{name} is a damaged or incomplete compressed file") from None
    return bytes(unpacked)


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """The libraries raise every sort of exception on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except BugsError:
        raise
    except Exception as error:
        raise BugsError(f"cannot read {name} as {kind}: {str(error)[:200] or type(error).__name__}") from None


def read_npz(name: str, content: bytes) -> Dataset:
    arrays, unusable = {}, {}
    with _reading(name, "a NumPy archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        FILE_BYTES.enforce(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
        if not all(member.endswith(".npy") for member in archive.namelist()):
            raise BugsError(f"{name} is a spreadsheet, document or zip archive", hint="Save it as CSV or plain text.")
        for member in archive.namelist():
            variable = member.removesuffix(".npy")
            with archive.open(member) as file:
                is_old = np.lib.format.read_magic(file) == (1, 0)
                read_header = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
                shape, _, dtype = read_header(file)
                check_shape(shape, f"{variable} in {name}", None)
                if dtype.kind in "biuf":
                    file.seek(0)
                    arrays[variable] = np.lib.format.read_array(file, allow_pickle=False)
                else:
                    unusable[variable] = "holds text or Python objects, which are not loaded"
    dataset = from_mapping(arrays, name)
    dataset.unusable |= unusable
    return dataset


def read_r_binary(name: str, content: bytes) -> list[Dataset]:
    """Factors become their codes, as they do on the way from R to BUGS."""
    import rdata  # brings pandas with it

    def bounded(expand: Callable[..., Any]) -> Callable[..., Any]:
        def expand_sequence(state: Any) -> Any:
            ARRAY_ELEMENTS.enforce(state.value[0], f"a sequence in {name}")
            return expand(state)

        return expand_sequence

    compact = {k: bounded(f) if k.startswith(b"compact") else f for k, f in rdata.parser.DEFAULT_ALTREP_MAP.items()}
    with _reading(name, "an R data file"):
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact)
        objects = rdata.conversion.convert(parsed, constructor_dict={"integer64": _refuse}, default_encoding="utf-8")
    datasets = from_named_lists(objects, name)
    for dataset in datasets:  # R has no scalars, and dump() too writes a vector of one as a scalar
        dataset.arrays |= {key: array.reshape(()) for key, array in dataset.arrays.items() if array.shape == (1,)}
    return datasets


def _refuse(_value: Any, _attributes: Any) -> str:
    return "64-bit integers stored in the bits of doubles"
