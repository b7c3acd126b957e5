"""HDF5, NetCDF, MAT and VTK, and other binary files."""

import gzip
import sqlite3
import struct
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat
from support import write

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.reader import Reader


def read(file, **reader):
    return np.asarray(Reader(**reader).read("level", Path(file)).value).tolist()


@pytest.fixture
def hdf5():
    with h5py.File("out.h5", "w") as file:
        file.attrs["input"] = np.bytes_("level = 2.0\n")
        file["step/stress"] = [[1, 2], [3, 4]]
        file["level"] = 5.5
        file["level"].attrs["units"] = "m"
        file["state"] = "converged"
        file["hole"] = [1.0, -9.0]
        file["hole"].attrs["_FillValue"] = -9.0
    return "out.h5"


def test_hdf5(hdf5):
    assert (read(hdf5), read(hdf5, key="step/stress")) == (5.5, [[1, 2], [3, 4]])
    assert (Reader().read("level", Path(hdf5)).units[0].text, read(hdf5, factors={"m": 1000})) == ("m", 5500)


@pytest.mark.parametrize(
    ("reader", "cause"),
    [
        ({"key": "stress"}, "Did you mean 'step/stress'"),
        ({"key": "step"}, "no array 'step'"),
        ({"key": "state"}, "holds a text"),
        ({"key": "hole"}, "element 1 is nan"),
        ({"regex": r"level = (\S+)"}, "binary HDF5 file"),
    ],
)
def test_what_an_hdf5_file_does_not_give(hdf5, reader, cause):
    with pytest.raises(ReadError, match=cause):
        read(hdf5, **reader)


def test_a_file_that_was_cut_short(hdf5):
    Path(hdf5).write_bytes(Path(hdf5).read_bytes()[:500])
    with pytest.raises(ReadError, match="no whole HDF5 file"):
        read(hdf5)


def test_netcdf_under_any_name_is_unpacked():
    with netcdf_file("tank.out", "w") as file:
        file.input = "level = 2.0\n"
        file.createDimension("time", 2)
        level = file.createVariable("level", "h", ("time",))
        level[:] = [2, 9]
        level.scale_factor, level.add_offset = 0.25, 5.0
    assert read("tank.out") == [5.5, 7.25]


def test_mat():
    savemat("out.mat", {"level": [5.5, 7.25], "result": {"gain": 1 + 2j, "k": np.eye(2)}})
    assert (read("out.mat"), read("out.mat", key="result.gain")) == ([5.5, 7.25], 1 + 2j)
    assert read("out.mat", key="result/k") == [[1, 0], [0, 1]]
    with pytest.raises(ReadError, match=r"result\.k"):
        read("out.mat", key="result")


@pytest.mark.parametrize(("file", "options"), [("a.vtu", {}), ("a.vtk", {}), ("a.vtk", {"binary": False})])
def test_vtk(file, options):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.0]])
    cells = [("triangle", [[0, 1, 2]]), ("line", [[2, 3]])]
    meshio.Mesh(points, cells, {"u": points}, {"level": [[5.5], [7.25]]}).write(file, **options)
    assert (read(file), read(file, key="u")) == ([5.5, 7.25], points.tolist())


def test_any_other_binary_file_is_refused_by_name():
    Path("a.gz").write_bytes(gzip.compress(b"level = 2\n", compresslevel=0))
    Path("a.raw").write_bytes(b"Title: level = 2\nBinary:\n" + struct.pack("6d", *range(1, 7)))
    Path("a.op2").write_bytes(b"level = 2\n" * 2000 + np.random.default_rng(0).bytes(9000))
    with sqlite3.connect("a.db") as base:
        base.execute("create table t (x default 'level = 2')")
    for file, name in (("a.gz", "gzip"), ("a.raw", ".raw"), ("a.op2", ".op2"), ("a.db", "SQLite")):
        with pytest.raises(ReadError, match=f"binary {name} file"):
            read(file)


def test_a_log_with_stray_bytes_is_text():
    assert read(write("log", "name: beam\0\0\0\0 \npart: a\0\0\0\n\x1b[1mdone\x1b[0m\a\f\nlevel = 2\n")) == 2
