"""NumPy's own files, as outputs and as data."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import inline, plane

import swarmdist as sd
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.reader import Reader

MATRIX = np.arange(6).reshape(2, 3)


def read(file, **options):
    return Reader(file=file, **options).read_in("stress", Path()).value


@pytest.mark.parametrize(
    "array", [MATRIX, np.asfortranarray(MATRIX), MATRIX.astype(">f4"), MATRIX > 2, MATRIX * 1j, np.float32(2.5)]
)
def test_an_array_keeps_its_values_and_its_shape(array):
    np.save("a.npy", array)
    np.savez("unnamed.npz", array)
    np.savez_compressed("named.npz", other=[1], stress=array, s11=array)
    for found in (read("a.npy"), read("unnamed.npz"), read("named.npz"), read("named.npz", key="s11")):
        assert np.array_equal(found, array)


def test_a_field_of_records():
    np.save("a.npy", np.array([(1, 2.5), (2, 3.5)], dtype=[("id", int), ("stress", float)]))
    assert read("a.npy").tolist() == [2.5, 3.5]


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def promising_too_much(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)})
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("stress.npy", header.getvalue())


def cut_short(path):
    np.save(path, np.arange(99.0))
    path.write_bytes(path.read_bytes()[:300])


@pytest.mark.parametrize(
    ("name", "make", "told"),
    [
        ("a.npy", lambda path: np.save(path, np.array([Trap()])), "Python objects"),
        ("a.npz", lambda path: np.savez(path, stress=np.array([Trap()])), "Python objects"),
        ("a.npz", lambda path: np.savez(path, stres=[1], u=[2]), "no array 'stress'. Did you mean 'stres'"),
        ("a.npz", promising_too_much, "1,000,000"),
        ("a.npy", cut_short, "no whole NumPy file"),
        ("a.npz", lambda path: path.write_text("stress = 1"), "no whole NumPy file"),
        ("a.npy", lambda path: path.touch(), "no whole NumPy file"),
        ("a.npy", lambda path: np.save(path, [1, np.nan]), "element 1 is nan"),
        ("a.npy", lambda path: np.save(path, ["a", "b"]), "no numbers"),
    ],
)
def test_what_is_no_array_of_numbers_is_a_failure(name, make, told):
    make(Path(name))
    with pytest.raises(ReadError, match=told):
        read(name)
    assert not Path("sprung").exists()


def test_data_may_have_gaps():
    np.save("limit.npy", [1, np.nan, 3])
    problem = plane(lambda x: {"y": [2, 9, 2]}, data={"m": {"file": "limit.npy"}}, minimize="sum((y - m)^2)")
    assert inline(problem, 1).best.objective == 2


def test_a_reader_of_text_is_refused():
    with pytest.raises(sd.InputError, match="by key"):
        Reader(file="a.npz", csv="stress")
