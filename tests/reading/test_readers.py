import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmdist.reading import scanning, values
from swarmdist.reading.numbers import ReadError, read_number
from swarmdist.reading.reader import Reader
from swarmdist.reading.text import tail

floats = st.floats(min_value=-1e300, max_value=1e300)


def read(text, encoding="utf-8", **reader):
    Path("out").write_bytes(text.encode(encoding))
    return np.asarray(Reader(**reader).read("y", Path("out")).value).tolist()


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
    assert read(f"{row}\n", column="all") == [float(f"{value:.6E}") for value in values]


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
        ("y = 2.1e-01,-2.0e-01", {}, 0.21 - 0.2j),
        ("y = (1-2.5j)", {}, 1 - 2.5j),
        ('{"s": [[1, 2], [3, 4]]}', {"json": "s"}, [[1, 2], [3, 4]]),
        ("tip 1.917140-106", {"regex": r"tip (\d+\.\d+)"}, 1.91714e-106),
        ("tip -3.5D+01", {"regex": r"tip \D*(\d+)"}, -35),
        ("at 1 2\n", {"regex": r"^at (\S+) (\S+)$"}, [1, 2]),
        ('{"a": {"b c": [1, {"d": "2.5"}]}}', {"json": "a.b c[1].d"}, 2.5),
        ('{"cases": [{"s": [1, 2]}, {"s": [3]}]}', {"json": "cases[*].s"}, [1, 2, 3]),
        ('{"a": [1, 2, 3]}', {"json": "$.a.0"}, 1),
        ('{"a": [1, 2, 3]}', {"json": "a[-1]"}, 3),
        ('{"a": {"1": 4, "01": 5}}', {"json": "a.01"}, 5),
        ('{"a.b": {"x": [1, 2], "y": [3, 4]}}', {"json": "['a.b'].*"}, [[1, 2], [3, 4]]),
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
        ("y = 1,5", {}, "decimal comma"),
        ("z = 1", {}, "no line has 'y ='"),
        ('{"mass": NaN}', {"json": "mass"}, "not finite"),
        ('{"mass": null}', {"json": "mass"}, "not a number"),
        ('{"mass": 1}', {"json": "mas"}, "Did you mean 'mass'"),
        ('[{"s": 1}, {"t": 2}]', {"json": "[*].s"}, "there is no key 's'"),
        ("[[1], 2]", {"json": "*.*"}, "there is no '*' in 2"),
        ('{"a": "[1]"}', {"json": "a[0]"}, "there is no '0' in"),
        ('{"mass": 1', {"json": "mass"}, "not valid JSON"),
        ("t,lift\n0,1\n1,\n", {"csv": "lift"}, "line 3"),
        ("T\n1 1.0 2.0\n2 ******** 3.0\n", {"table": "T", "column": 2}, "too wide"),
        ("T\n1 1.0 2.0\n2 1.0\n", {"table": "T", "column": 3}, "line 3: the row has no value"),
        ("T\n1 1.0\n", {"table": "T", "column": 3}, "has 2 columns, not 3"),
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
def test_a_name_in_another_code_page(name, encoding):
    assert read(f"{name} = 1.5\n", encoding, key=name) == 1.5
    assert read(f"t;{name}\n0;1,5\n", encoding, csv=name) == [1.5]


def test_a_stray_byte_spoils_no_number():
    Path("out").write_bytes("Größe äußerst gut\n".encode() + b"\xff\n" + "Höhe = 2\ny = 3\n".encode())
    assert Reader().read("y", Path("out")).value == 3
    with pytest.raises(ReadError, match="no line has 'Höhe ='"):
        Reader(key="Höhe").read("y", Path("out"))


@pytest.mark.parametrize("start", ["\x1b[32mdone\x1b[0m\n", "\0\0\0\n", "plain\n" * 200_000], ids=len)
def test_utf8_after_control_characters_or_much_ascii(start):
    assert read(start + "y = 1.5\n") == read(start + "σ = 1.5\n", key="σ") == 1.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-be"])
@pytest.mark.parametrize("length", [0, 2000])
def test_the_end_of_a_log_with_a_byte_order_mark(encoding, length):
    Path("out").write_bytes(("\ufeff" + "Schritt\n" * length + "Höhe\n\nfertig\n").encode(encoding))
    assert tail(Path("out"), 2) == "Höhe\nfertig"


@pytest.mark.parametrize("names", [["250", "1000"], ["1e-05", "0.25", "0.5"], ["out.9", "out.10"], ["t-2", "t-10"]])
def test_files_are_read_in_numerical_order(names):
    for place, name in enumerate(names):
        Path(f"{name}.dat").write_text(f"y = {place}\n")
    assert Reader(file="*.dat", match="all").read_in("y", Path()).value.tolist() == list(range(len(names)))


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


def test_a_match_of_any_length_is_seen():
    text = "BEGIN\nEND 1\n" + "x\n" * (2**21 - 140_000) + "BEGIN\n" + "y\n" * 150_000 + "END 5\n" + "x\n" * 1000
    for regex in (
        r"BEGIN[y\n]*END (\S+)",
        r"(?s)BEGIN.*?END (\S+)",
        r"(?s)BEGIN.*END (\S+)",
        r"BEGIN\n(?:y\n)*END (.)",
    ):
        assert read(text, regex=regex) == 5


def test_beyond_the_limits_nothing_is_cut_in_silence(monkeypatch):
    for name, value in (("BLOCK", 100), ("OVERLAP", 30), ("WHOLE", 1000)):
        monkeypatch.setattr(scanning, f"{name}_CHARACTERS", value)
    assert read("v 1 end\n" * 20 + "v 2" + " ." * 300 + " end\n" + "-\n" * 99, regex=r"v (\d).*end") == 2
    assert "could be missed" in doubts("A\nB 1\n" * 500, regex=r"(?s)A.*?B (\d)")
    assert not doubts("A\nB 1\n" * 500, regex=r"A\s+B (\d)")
    with pytest.raises(ReadError, match="limit of 1,000 characters"):
        read("T\n" + "1.25 " * 300, table="T", column=1)


@pytest.mark.parametrize(
    ("text", "reader"),
    [
        ("[" + "1," * 10 + "1]", {"json": "[*]"}),
        ("y = 1\n" * 11, {"match": "all"}),
        ("y = 1\n" * 11, {"regex": "= (1)", "match": "all"}),
        ("y\n" + "1\n" * 11, {"csv": "y"}),
        ("T\n" + "1 1\n" * 11, {"table": "T", "column": 2}),
        ("T\n1 1\n2 1\n" * 6, {"table": "T", "column": 2, "match": "all"}),
    ],
)
def test_too_many_values(monkeypatch, text, reader):
    monkeypatch.setattr(values, "MAX_VALUES", 10)
    with pytest.raises(ReadError, match="which is the limit"):
        read(text, **reader)


def doubts(text, **reader):
    Path("out").write_text(text, encoding="utf-8")
    return " ".join(doubt.message for doubt in Reader(**reader).read("y", Path("out")).doubts)


def iterations(final, word="iteration {}: "):
    return "".join(f"{word.format(k)}y = {final * (1 + 0.1**k):.4g}\n" for k in range(6))


PAGE = "Index time v\n-----\n"
ROWS = ["0 0.0 1\n1 0.1 2\n", "2 0.2 3\n3 0.3 4\n", "4 0.4 5\n"]
COLUMN = {"table": "time v", "column": 3}
STRESS = {"table": "stresses", "column": 2}


@pytest.mark.parametrize(
    ("text", "reader", "value"),
    [
        ("CD = 0.01\nCL/CD = 80\n", {"key": "CD"}, 0.01),
        ("y = 1\ndelta-y = 2\nx * y = 3\n", {}, 1),
        ("allowable y = 250\ny = 310\n", {}, 310),
        ("Total y = 3 kg\n", {}, 3),
        ("step 1: y = 1\nstep 2: y = 2\n", {}, 2),
        ("m = 1 kg   y = 2\nm = 3   y = 4  at= 7\n", {"match": "last"}, 4),
        ("y = 1.5 +/- 0.1\n", {}, 1.5),
        (iterations(200), {}, 200),
        (iterations(200, ""), {}, 200),
        (iterations(200) + "final: y = 200\n", {"regex": r"y = (\S+)"}, 200),
        ("iter 1: y = 9\niter 2: y = 3\niter 3: y = 5\niter 4: y = 4.5\n", {}, 4.5),
        ("".join(f"y = {5 + 0.85**k * math.cos(k):.2f}\n" for k in range(50)), {}, 5),
        ("y = 1e-1\ny = 1e-2\ny = 1e-3\ny = 1e-4\n", {}, 1e-4),
        ("".join(f"stresses\n1 {5 + 0.1**k:.3f}\n2 6\n\n" for k in range(6)), STRESS, [5, 6]),
        ("Overflow ..........   0.420\n", {"key": "Overflow"}, 0.42),
        ("Solving for y... done\ny . . . . : 3\n", {}, 3),
        ("peak: MAX(v(out))=4.87 FROM 0 TO 0.01\n", {"key": "peak"}, 4.87),
        ('<trip id="bus" y="86.5" stops="4"/>\n', {}, 86.5),
        ("<y>86.5</y>\n", {}, 86.5),
        ("y [mm] = 1.5\ny (48%): 0.7\n", {}, 1.5),
        ("y = 900 pGy\ny = 1.5 nGy\n", {"match": "all", "factors": {"nGy": 1000}}, [900, 1500]),
        ("y = 1 MPa\ny = 2 N/mm2\n", {"match": "all"}, [1, 2]),
        ("stresses\n1 900 yielded\n2 6\nwarning: yield\n3 7\n", STRESS, [900, 6, 7]),
        ("y 1 234\n", {"regex": r"y (\S+)\s"}, 1),
        ("tip,1.5,2.5\n", {"regex": r"tip,([^,]+)"}, 1.5),
        ("    1.2512345.67\n", {"regex": r"^.{8}(.{8})"}, 12345.67),
        ("\f\n".join(PAGE + rows for rows in ROWS), COLUMN, [1, 2, 3, 4, 5]),
        ("\f\n".join(PAGE + rows for rows in ROWS), COLUMN | {"match": "first"}, [1, 2, 3, 4, 5]),
        ("Title\n" + "\n".join(PAGE + rows for rows in ROWS), {"table": "Title", "column": 3}, [1, 2, 3, 4, 5]),
        (
            "".join(f"Loads  page {n}\n{rows}\n" for n, rows in enumerate(ROWS)),
            {"table": "Loads", "column": 3},
            [1, 2, 3, 4, 5],
        ),
        (PAGE + "\n".join(ROWS), COLUMN, [1, 2, 3, 4, 5]),
        (PAGE + ROWS[0] + "note\n" + ROWS[1] + "end\n" + ROWS[2], COLUMN | {"until": "end"}, [1, 2, 3, 4]),
        (PAGE + ROWS[0] + "\n" + ROWS[1], COLUMN | {"until": ""}, [1, 2]),
        ("stresses 1\n1 5\n2 6\n\nstresses 2\n1 7\n2 8\n", STRESS | {"match": "last"}, [7, 8]),
        ("stresses\n1 5\n2 6\n\nforces\n3 7\n4 8\n", STRESS, [5, 6]),
        ("stresses\n1 5\n2 6\n-----\ntotal 11\n", STRESS, [5, 6]),
        ("print stresses\n\n\nstresses\n1 5\n", STRESS, [5]),
    ],
)
def test_one_clear_reading_draws_no_doubt(text, reader, value):
    assert (read(text, **reader), doubts(text, **reader)) == (value, "")


@pytest.mark.parametrize(
    ("text", "reader", "value", "named"),
    [
        ("y = 310\nallowable y = 250\n", {}, 310, ["line 1", "line 2 ('allowable y = 250')", "regex ="]),
        ("y = 1\nMax. y: 9\ny = 2\n", {"match": "all"}, [1, 2], ["line 2"]),
        ("Initial y = 1, Final y = 2\n", {}, 2, ["whole label"]),
        ("y = 310\nAllowable: y = 250\n", {}, 250, ["line 1"]),
        ("x/y = 80\n", {}, 80, ["only a part"]),
        ("y = 120 340 95\n", {}, 120, ["line 1", "regex ="]),
        ("y = 1\u202f234.5\n", {}, 1, ["more digits"]),
        ("y = 1.5, 2.5\n", {}, 1.5, ["more digits"]),
        ("y = 1.5 E+03\n", {}, 1.5, ["more digits"]),
        ("y = 1.5 x 10^3\n", {}, 1.5, ["more digits"]),
        ("y 1,234.5\n", {"regex": r"y ([\d.]+)"}, 1, ["longer number"]),
        ("y 1,5\n", {"regex": r"y ([\d.]+)"}, 1, ["decimal comma"]),
        ("y is 123.5\n", {"regex": r"y.*(\d+\.\d+)"}, 3.5, ["longer number"]),
        ('{"y": 1, "y": 2}', {"json": "y"}, 2, ["twice"]),
        ("stresses 1\n1 5\n2 6\n\nstresses 2\n1 7\n2 8\n", STRESS, [7, 8], ["line 1", "line 5", "match ="]),
        ("stresses\n1 5\nstresses\n2 7\n", STRESS, [7], ["match ="]),
        ("stresses\n9 5\n2 6\nstresses\n7 7\n3 8\n", STRESS, [7, 8], ["match ="]),
        ("stresses\n1 5\n2 6\nit yields\n3 9\n", STRESS, [5, 6], ["line 5", "until ="]),
        ("stresses\n1 5\n2 6\n\n1 9\n2 9\n", STRESS, [5, 6], ["line 5", "until ="]),
        ("y = 600\ny = 450\ny = 200\n", {}, 200, ["line 1", "line 3", "match ="]),
        ("y = 600\ny = 200\ny = 200\n", {}, 200, ["match ="]),
        ("y = 100\ny = 98\ny = 97\n", {}, 97, ["match ="]),
        ("y = 48   y = 6.5\n", {}, 6.5, ["2 matches"]),
        ("y 600\ny 200\n", {"regex": r"y (\S+)"}, 200, ["match ="]),
        (iterations(600) + iterations(200), {}, 200, ["12 matches"]),
        (iterations(600, "") + iterations(200, ""), {}, 200, ["12 matches"]),
        ("heat.. 82\neroded heat.. 0\n", {"regex": r"heat\.+ (\S+)", "match": "last"}, 0, ["line 1", "regex = '^"]),
        ("y = 900 pGy\ny = 1.5 nGy\n", {"match": "all"}, [900, 1.5], ["factors = { nGy = 1000 }"]),
        ("stresses\n1 5\n2 6\n3 not converged\n", STRESS, [5, 6], ["line 4"]),
    ],
)
def test_two_readings_draw_a_doubt_that_names_the_lines_and_the_key(text, reader, value, named):
    assert read(text, **reader) == value
    assert [part for part in named if part not in doubts(text, **reader)] == []


@pytest.mark.parametrize("rows", ["1 1,234.5\n2 999\n", "1 999\n2 1'234.5\n3 5\n"])
def test_grouped_digits_in_a_table_are_refused(rows):
    with pytest.raises(ReadError, match="not a number"):
        read("stresses\n" + rows, **STRESS)


def grouped(separator, point="."):
    return lambda value: f"{value:,.2f}".translate({ord(","): separator, ord("."): point})


PLAIN = [repr, "{:.6E}".format, "{:12.4f}".format, "{:+.3e}".format, fortran]
LOCAL = [grouped(","), grouped(" "), grouped("'"), grouped("\u00a0"), grouped(".", ","), grouped(" ", ",")]
sizes = st.floats(-1e9, 1e9)


@given(sizes, st.sampled_from(PLAIN + LOCAL), st.sampled_from(["y = {}", "x=1, y:{} mm", "limit y = 7\n y ={}"]))
def test_a_number_comes_back_whole_or_not_in_silence(value, layout, line):
    text = line.format(layout(value)) + "\n"
    for reader in ({}, {"regex": r"y ?[=:] *([-+]?[\d.]+)"}):
        try:
            found = read(text, **reader)
        except ReadError:
            assert layout in LOCAL
        else:
            assert found == pytest.approx(value, rel=1e-3, abs=6e-3) or (layout in LOCAL and doubts(text, **reader))


@given(
    st.lists(sizes, min_size=1, max_size=30),
    st.sampled_from(PLAIN),
    st.integers(1, 12),
    st.sampled_from(["\f\nNode stress\n---\n", "\n", "\nPage 2\n\nNode stress\n", "note: slow\n"]),
    st.sampled_from([1, 10, -1]),
)
def test_a_table_comes_back_whole_or_not_in_silence(values, layout, per_page, page_break, step):
    rows = [f"{100 + step * index} {layout(value)}\n" for index, value in enumerate(values)]
    pages = ["".join(rows[start : start + per_page]) for start in range(0, len(rows), per_page)]
    text, reader = "Node stress\n" + page_break.join(pages), {"table": "Node stress", "column": 2}
    whole = read(text, **reader) == pytest.approx(values, rel=1e-3, abs=1e-4)
    assert whole or doubts(text, **reader)
    assert whole or per_page == 1 or "note" in page_break


def test_rows_may_end_in_a_label():
    rows = "".join(f" {n} 1 {n}.5E+00 2.0 3.0 _shell_000{n}\n" for n in (1, 2, 3))
    (path := Path("job.dat")).write_text(f"stresses (elem, integ.pnt.)\n\n{rows}")
    assert Reader(table="stresses", column=3).read("s", path).value.tolist() == [1.5, 2.5, 3.5]
