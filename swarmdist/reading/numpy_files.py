"""Reading NumPy's .npy and .npz files. Pickles are never loaded."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from swarmdist.errors import suggest
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.values import Reading, check_count

_WIDEST_RECORD = 1024  # bytes


def is_numpy_file(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz")


def _load(stream: IO[bytes]) -> Any:
    """The header is judged first, since it may promise more than memory holds."""
    version = npy.read_magic(stream)
    shape, _, kind = (npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0)(stream)
    if kind.hasobject:
        raise ReadError("it holds Python objects, which are not loaded. Save an array of numbers")
    if kind.itemsize > _WIDEST_RECORD:
        raise ReadError("it holds long texts or records. Save an array of numbers")
    check_count(math.prod(shape))
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _member(archive: zipfile.ZipFile, name: str, stated: bool) -> tuple[str, Any]:
    """An archive of one array, saved without a name, needs none."""
    names = [own.removesuffix(".npy") for own in archive.namelist()]
    name = names[0] if names == ["arr_0"] and not stated else name
    if name not in names:
        raise ReadError(f"there is no array '{name}'. {suggest(name, names)}")
    with archive.open(archive.namelist()[names.index(name)]) as stream:
        return name, _load(stream)


def read_numpy(path: Path, name: str, key: str | None, gaps: bool) -> Reading:
    """The array in a .npy file, or that under a key of an .npz file or in a field of records."""
    try:
        if zipfile.is_zipfile(path) and path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                label, array = _member(archive, key or name, key is not None)
        else:
            with path.open("rb") as stream:
                label, array = path.stem, _load(stream)
    except (ValueError, EOFError, SyntaxError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise ReadError("it is no whole NumPy file. Write it with numpy.save or numpy.savez") from None
    if fields := array.dtype.names:
        if (label := key or name) not in fields:
            raise ReadError(f"its records have no field '{label}'. {suggest(label, fields)}")
        check_count((array := array[label]).size)
    if array.dtype.kind == "U" and not array.ndim:
        error = ReadError("it holds a text, and no number")
        error.word = str(array)
        raise error
    if array.dtype.kind not in "biufc" or not array.size:
        raise ReadError("it holds no numbers")
    array = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    if not gaps and not np.isfinite(array).all():
        place = int(np.isfinite(array).argmin())
        raise ReadError(f"element {place:,} is {array.flat[place]}, which is not finite")
    return Reading(array if array.ndim else array.item(), path.name, None, label)
