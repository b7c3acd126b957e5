import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmdist.adapters import scanning
from swarmdist.adapters.numbers import ReadError, read_number, split_fields
from swarmdist.adapters.readers import Reader

floats = st.floats(min_value=-1e300, max_value=1e300)


def read(text, encoding="utf-8", **reader):
    Path("out").write_bytes(text.encode(encoding))
    return Reader(**reader).read("y", Path("out")).value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+03", 1500),
        ("1.917140-106", 1.91714e-106),
        ("-2.000001+105", -2.000001e105),
        ("-.9272E+00", -0.9272),
        ("7.", 7),
    ],
)
def test_numbers_as_solvers_print_them(text, value):
    assert read_number(text) == value


@pytest.mark.parametrize(
    "text", ["****", "592.62*****", "NaN", "-nan", "Infinity", "1e999", "1.5E", "1,5", "4k7", "1_0", ""]
)
def test_what_is_no_number(text):
    with pytest.raises(ReadError):
        read_number(text)


def fortran(value):
    mantissa, exponent = f"{value:.6E}".split("E")
    return mantissa + ("" if len(exponent) > 3 else "D") + exponent


@given(st.lists(floats, min_size=1, max_size=6))
def test_touching_fortran_columns_come_apart(values):
    row = "".join(text if text[0] == "-" else f" {text}" for text in map(fortran, values))
    assert list(map(read_number, split_fields(row))) == [float(f"{value:.6E}") for value in values]


@given(st.text("0123456789.eE+-*n ", max_size=12))
def test_a_number_is_never_partly_read(text):
    try:
        value = read_number(text)
    except ReadError:
        with pytest.raises((ValueError, OverflowError)):
            int(float(text))
    else:
        text = text.strip()
        assert value == float(
            text
            if "e" in text.lower() or text[-4:-3] not in ("+", "-") or "." not in text[:-4]
            else f"{text[:-4]}e{text[-4:]}"
        )


TABLE = """
 Forces at step 1
   node   fx   fy
   ----   --   --
     1  1.0  2.0

 Forces at step 2
     1  3.0-4.0
     2  5.0  6.0
 total 8
"""


@pytest.mark.parametrize(
    ("text", "reader", "value"),
    [
        ("y = 1\nxy = 5\ny=2, z=3\n", {}, 2),
        ("THD: 0.41 %, n: 3", {"key": "THD"}, 0.41),
        ("y = 1\ny = 2\n", {"match": "first"}, 1),
        ("y = 1\ny = 2\n", {"match": "all"}, [1, 2]),
        ("y = ****\ny = 2\n", {}, 2),
        ("tip 1.917140-106", {"regex": r"tip (\d+\.\d+)"}, 1.91714e-106),
        ("tip -3.5D+01", {"regex": r"tip \D*(\d+)"}, -35),
        ("at 1 2\n", {"regex": r"^at (\S+) (\S+)$"}, [1, 2]),
        ('{"a": {"b c": [1, {"d": "2.5"}]}}', {"json": "a.b c[1].d"}, 2.5),
        ('{"cases": [{"s": [1, 2]}, {"s": [3]}]}', {"json": "cases[*].s"}, [1, 2, 3]),
        ("run 7\n\nTime; Lift \n0,5;1,5\n\n1;2,5\n", {"csv": "lift"}, [1.5, 2.5]),
        ("t,lift\n0,1.5\n1,2.5\n", {"csv": "lift", "match": "last"}, 2.5),
        (TABLE, {"table": "Forces at", "column": 3, "match": "first"}, [2]),
        (TABLE.replace(" total 8\n", " end of table\n"), {"table": "Forces at", "column": 3}, [-4, 6]),
    ],
)
def test_readers(text, reader, value):
    assert read(text, **reader) == value


@pytest.mark.parametrize(
    ("text", "reader", "cause"),
    [
        ("y = 1\ny = NaN\n", {}, "line 2: 'NaN' is not finite"),
        ("y = 1\ny =\n3", {}, "not a number"),
        ("y = 2.1e-01,-2.0e-01", {}, "not a number"),
        ("y = 1,5", {}, "decimal comma"),
        ("z = 1", {}, "no line has 'y ='"),
        ('{"mass": NaN}', {"json": "mass"}, "not finite"),
        ('{"mass": null}', {"json": "mass"}, "not a number"),
        ('{"mass": 1}', {"json": "mas"}, "Did you mean 'mass'"),
        ('{"mass": 1', {"json": "mass"}, "not valid JSON"),
        ("t,lift\n0,1\n1,\n", {"csv": "lift"}, "line 3"),
        ("T\n1 1.0 2.0\n2 ******** 3.0\n", {"table": "T", "column": 3}, "too wide"),
        ("T\n1 1.0 2.0\n2 1.0\n", {"table": "T", "column": 2}, "has 2 columns, not 3"),
        ("T\n1 1.0 2.0\n2 1.0 2.0E\n", {"table": "T", "column": 3}, "not a number"),
        ("T\n\n\nU\n1 2\n", {"table": "T", "column": 2}, "no rows"),
    ],
)
def test_failures(text, reader, cause):
    with pytest.raises(ReadError) as failure:
        read(text, **reader)
    assert cause in str(failure.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_output_in_any_encoding(encoding):
    assert read("Höhe = 1.5\r\nfertig\r\n", encoding, regex=r"^Höhe = (\S+)$") == 1.5


@pytest.mark.parametrize(("name", "encoding"), [("Длина", "cp1251"), ("质量", "gbk"), ("ciężar", "cp1250")])
def test_the_name_sought_settles_the_code_page(name, encoding):
    assert read(f"{name} = 1.5\n", encoding, key=name) == 1.5
    assert read(f"t;{name}\n0;1,5\n", encoding, csv=name) == [1.5]


def test_a_stray_byte_does_not_spoil_utf8():
    Path("out").write_bytes("Größe äußerst gut\n".encode() + b"\xff\n" + "Höhe = 2\n".encode())
    assert Reader(key="Höhe").read("y", Path("out")).value == 2


def test_matches_across_the_seams_of_blocks_are_found_once(monkeypatch):
    monkeypatch.setattr(scanning, "BLOCK_CHARACTERS", 101)
    monkeypatch.setattr(scanning, "OVERLAP_CHARACTERS", 30)
    text = "".join(f"case\nvalue {number}\n" for number in range(500))
    assert read(text, regex=r"^case\nvalue (\d+)", match="all") == list(range(500))
    assert Reader(regex=r"value (\d+)").read("y", Path("out")).line == 1000


def test_a_large_output_stays_out_of_memory():
    with Path("out").open("w") as stream:
        stream.writelines(["iteration residual 0.001\n" * 40_000] * 120 + ["tip 2.5\n"])
    tracemalloc.start()
    value = Reader(regex=r"tip (\S+)").read("y", Path("out")).value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    Path("out").unlink()
    assert value == 2.5
    assert peak < 40e6
