"""Reading one array of an HDF5, NetCDF, MAT or VTK file, each by its own library."""

import importlib
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from swarmdist.errors import shorten, suggest
from swarmdist.reading import binary
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.numpy_files import as_numbers
from swarmdist.reading.units import Evidence, PrintedUnit
from swarmdist.reading.values import Factors, Reading, check_count

VTK = "VTK"
_VTK_SUFFIXES = (".vtk", ".vtu")
_NETCDF_UNWRITTEN = 9.969209968386869e36  # what a value that was never written reads as
_ATTRIBUTES = ("units", "unit", "_FillValue", "missing_value", "scale_factor", "add_offset")  # of the CF conventions


class _Stored(NamedTuple):
    values: Any
    attributes: Mapping[str, Any] = {}


def array_format(path: Path, signature: str | None) -> str | None:
    """The format of a file, if its arrays can be read by name. `signature` is what `binary.format_of` gives."""
    if signature in (binary.HDF5, binary.NETCDF, binary.MAT):
        return signature
    if path.suffix.lower() == ".mat" and signature:  # version 4 has no signature, and Octave also writes text
        return binary.MAT
    return VTK if path.suffix.lower() in _VTK_SUFFIXES else None


def read_array(path: Path, format_name: str, key: str, factors: Factors, gaps: bool) -> Reading:
    """The array under a key. With `gaps`, an element that is missing is NaN."""
    try:
        stored = _LOADERS[format_name](path, key)
    except ReadError:
        raise
    except Exception as error:  # each library has its own ways to fail on a file that was cut short
        raise ReadError(f"it is no whole {format_name} file ({shorten(str(error) or type(error).__name__)})") from None
    array = np.asarray(stored.values)
    check_count(array.size)
    unit = stored.attributes.get("units", stored.attributes.get("unit"))
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    if not isinstance(unit, str) or not unit:
        return Reading(as_numbers(_unpacked(array, stored.attributes), gaps), path.name, None, key)
    value = as_numbers(_unpacked(array, stored.attributes), gaps) * factors.get(unit, 1.0)
    units = [] if unit in factors else [PrintedUnit(unit, Evidence.SURE, f"the attribute 'units' of '{key}'")]
    return Reading(value, path.name, None, key, units=units)


def _unpacked(array: Any, attributes: Mapping[str, Any]) -> Any:
    """An array with NaN for its fill values, and scaled as its attributes say."""
    if array.dtype.kind not in "iuf":
        return array
    fills = [*np.ravel(attributes.get("_FillValue", _NETCDF_UNWRITTEN)), *np.ravel(attributes.get("missing_value", []))]
    scale, offset = np.ravel(attributes.get("scale_factor", 1))[0], np.ravel(attributes.get("add_offset", 0))[0]
    return np.where(np.isin(array, fills), np.nan, array * float(scale) + float(offset))


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ReadError(f"reading it takes {name}", fix="Install swarmdist[formats]") from None


def _no_array(key: str, names: Iterable[str]) -> ReadError:
    names = list(names)
    longer = [name for name in names if name.endswith(f"/{key}")]
    return ReadError(f"there is no array '{key}'. {suggest(key, longer or names)}")


def _from_hdf5(path: Path, key: str) -> _Stored:
    """NetCDF-4 files are HDF5 too, and so are MAT files of version 7.3."""
    h5py = _library("h5py")
    with h5py.File(path, "r", locking=False) as file:
        dataset = file.get(key)
        if not isinstance(dataset, h5py.Dataset):
            names: list[str] = []
            file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
            raise _no_array(key, names)
        check_count(dataset.size or 0)
        values = np.asarray(dataset.asstr()[()], dtype=str) if h5py.check_string_dtype(dataset.dtype) else dataset[()]
        if dataset.dtype.names in (("real", "imag"), ("re", "im")):
            values = values[dataset.dtype.names[0]] + 1j * values[dataset.dtype.names[1]]
        if "MATLAB_class" in dataset.attrs:
            return _from_matlab(np.transpose(values), is_text=dataset.attrs["MATLAB_class"] == b"char")
        return _Stored(values, {name: dataset.attrs[name] for name in _ATTRIBUTES if name in dataset.attrs})


def _from_netcdf(path: Path, key: str) -> _Stored:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=True) as file:
        if key not in file.variables:
            raise _no_array(key, file.variables)
        check_count(math.prod(file.variables[key].shape))
        names = [name for name in _ATTRIBUTES if hasattr(file.variables[key], name)]
        # No reference to the mapped data may outlive the file.
        return _Stored(np.array(file.variables[key].data), {name: getattr(file.variables[key], name) for name in names})


def _from_mat(path: Path, key: str) -> _Stored:
    """The fields of a struct are reached as `result.stress` or `result/stress`."""
    from scipy.io import loadmat, whosmat

    name, *fields = key.replace("/", ".").split(".")
    shapes = {variable: shape for variable, shape, _ in whosmat(path)}
    if name not in shapes:
        raise _no_array(name, shapes)
    check_count(math.prod(shapes[name]))
    value = loadmat(path, variable_names=[name], simplify_cells=True)[name]
    for field in fields:
        if not isinstance(value, dict) or field not in value:
            raise _no_array(field, value if isinstance(value, dict) else ())
        value = value[field]
    if isinstance(value, dict):
        raise _no_array(key, (f"{key}.{field}" for field in value))
    return _from_matlab(value, is_text=False)


def _from_matlab(values: Any, is_text: bool) -> _Stored:
    """MATLAB has only matrices. A row or a column becomes a list, and one element a number."""
    if is_text:
        return _Stored("".join(map(chr, np.ravel(values))))
    return _Stored(np.squeeze(values))


def _from_vtk(path: Path, key: str) -> _Stored:
    """A field of the points, or else of the cells."""
    meshio = _library("meshio")
    reader = meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk
    mesh = reader.read(str(path))
    if key in mesh.point_data and key in mesh.cell_data:
        raise ReadError(
            f"both the points and the cells have '{key}'", fix=f'Write key = "points/{key}" or "cells/{key}"'
        )
    fields = {f"points/{name}": [values] for name, values in mesh.point_data.items()}
    fields |= {f"cells/{name}": blocks for name, blocks in mesh.cell_data.items()}
    for name in (key, f"points/{key}", f"cells/{key}"):
        if name in fields:
            values = np.concatenate(fields[name])
            return _Stored(values[:, 0] if values.shape[1:] == (1,) else values)
    raise _no_array(key, [*mesh.point_data, *mesh.cell_data])


_LOADERS: dict[str, Callable[[Path, str], _Stored]] = {
    binary.HDF5: _from_hdf5,
    binary.NETCDF: _from_netcdf,
    binary.MAT: _from_mat,
    VTK: _from_vtk,
}
