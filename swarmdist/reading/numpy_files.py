"""Reading NumPy's .npy and .npz files. Pickles are never loaded."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from swarmdist.errors import suggest
from swarmdist.reading.numbers import NotFiniteError, ReadError
from swarmdist.reading.values import Reading, check_count

_WIDEST_RECORD = 1024  # bytes


def is_numpy_file(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz")


def _load(stream: IO[bytes]) -> Any:
    """The array in a stream. Its header is judged first, since that may promise more than memory holds."""
    if npy.read_magic(stream) == (1, 0):
        shape, _, kind = npy.read_array_header_1_0(stream)
    else:
        shape, _, kind = npy.read_array_header_2_0(stream)
    if kind.hasobject:
        raise ReadError("it holds Python objects, which are not loaded. Save an array of numbers")
    if kind.itemsize > _WIDEST_RECORD:
        raise ReadError("it holds long texts or records. Save an array of numbers")
    check_count(math.prod(shape))
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _load_member(archive: zipfile.ZipFile, name: str, key: str | None) -> tuple[str, Any]:
    """The name and the values of an array in an archive. A lone one that was saved without a name needs no key."""
    files = archive.namelist()
    names = [file.removesuffix(".npy") for file in files]
    wanted = key or name
    if names == ["arr_0"] and key is None:
        wanted = "arr_0"
    if wanted not in names:
        raise ReadError(f"there is no array '{wanted}'. {suggest(wanted, names)}")
    with archive.open(files[names.index(wanted)]) as stream:
        return wanted, _load(stream)


def _load_file(path: Path, name: str, key: str | None) -> tuple[str, Any]:
    try:
        if zipfile.is_zipfile(path) and path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                return _load_member(archive, name, key)
        with path.open("rb") as stream:
            return path.stem, _load(stream)
    except (ValueError, EOFError, SyntaxError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise ReadError("it is no whole NumPy file. Write it with numpy.save or numpy.savez") from None


def as_numbers(array: Any, gaps: bool) -> Any:
    """An array as real or complex numbers of double precision, which must be finite unless there may be `gaps`."""
    if array.dtype.kind == "U" and not array.ndim:
        error = ReadError("it holds a text, and no number")
        error.word = str(array)
        raise error
    if array.dtype.kind not in "biufc" or not array.size:
        raise ReadError("it holds no numbers")
    array = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    if not gaps and not np.isfinite(array).all():
        place = int(np.isfinite(array).argmin())
        raise NotFiniteError(f"element {place:,} is {array.flat[place]}, which is not finite")
    return array if array.ndim else array.item()


def read_numpy(path: Path, name: str, key: str | None, gaps: bool) -> Reading:
    """The array in a .npy file, or that under a key of an .npz file or in a field of records."""
    label, array = _load_file(path, name, key)
    if fields := array.dtype.names:
        label = key or name
        if label not in fields:
            raise ReadError(f"its records have no field '{label}'. {suggest(label, fields)}")
        array = array[label]
        check_count(array.size)
    return Reading(as_numbers(array, gaps), path.name, None, label)
