"""Tables as laboratories, instruments and spreadsheets save them."""

import datetime
import math
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarmdist.reading import body
from swarmdist.reading.columns import of_sheet
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.text import read_text


def column(path, heading="y", sheet=None):
    if isinstance(path, str):
        Path("m.txt").write_text(path, encoding="utf-8", newline="")
    found = of_sheet(Sheet(Path("m.txt") if isinstance(path, str) else path, [heading], sheet=sheet), heading, ())
    values = [None if gap else value for value, gap in zip(found.values.tolist(), found.gaps, strict=True)]
    return values + [None] * found.spare, set(found.notes) | ({"code"} if found.likely_codes() else set())


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("m.xlsx")
    return Path("m.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "# t y\n0 1.5\n1 2.5\n2 3.5\n",
        "# t y\n0,1.5\n1,2.5\n2,3.5\n",
        "#t,y\n0,1.5\n# y was zeroed here, by hand\n1,2.5\n2,3.5\n",
        "% Model: y.mph\n% Nodes: 3\n% t (s)      y (K)\n0     1.5\n1     2.5\n2     3.5\n",
        "% Time since start   y\n0 1.5\n1 2.5\n2 3.5\n",
        'VARIABLES = "t" "y"\nZONE\n0 1.5\n1 2.5\n2 3.5\n',
        "# Columns: t, y\nsite\tt\ty\tflag\n5s\t3n\t14n\t10s\nA\t0\t1.5\tA\nA\t1\t2.5\t\nA\t2\t3.5\tA\n",
        '"TOA5","Site","1"\n"t","y"\n"RN","m"\n"","Avg"\n0,1.5\n1,2.5\n2,3.5\n',
        "t,y,Start,Step,\nSequence,Volt,0.0e+00,1.0e+00,\n0,1.5,\n1,2.5,\n2,3.5,\n",
        "t,y\n-,-\n0,1.5\n1,2.5\n2,3.5\n",
        "t,y\n0,1.5\n#0.5,9\n1,2.5\n2,3.5\n",
        "bolt,y\n#10-32,1.5\n#8,2.5\nM5,3.5\n",
        "y\n\n10,20,y\n0,0,1.5\n1,1,2.5\n2,2,3.5\n",
        "t,y\ns,1\n0,1.5\n1,2.5\n2,3.5\n",
        "t;y\n[s];[-]\nsensor 2 was replaced;\n\n0;1,5\n1;2,5\n2;3,5\n\nExported by LabTool\n",
        "Operator,JB\ny,12.5\n\nt,y\n0,1.5\n1,2.5\n2,3.5\n",
        "| t | y |\n|---|---|\n| 0 | 1.5 |\n| 1 | 2.5 |\n| 2 | 3.5 |\n",
        "remark\n" * 300 + "t,y\n0,1.5\n1,2.5\n2,3.5\n",
        "y\n1,5\n2,5\n3,5\n",
        "y\r\r\n1.5\r\r\n2.5\r\r\n3.5\r\r\n",
        "when y\n2024-02-26 10:00 1.5\n2024-02-26 11:00 2.5\n2024-02-26 12:00 3.5\n",
    ],
    ids=lambda text: repr(text[-50:]),
)
def test_forms_that_leave_no_doubt(text):
    assert column(text) == ([1.5, 2.5, 3.5], set())


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Specimen,Width,y\n,mm,kN\nA1,10,9\n\nt,y\n0,1.5\n1,2.5\n2,3.5\n", "tables"),
        ("t,y\n0,1.5\n1,2.5\n2,3.5\nMean,2.5\nStd. dev.,1\n", "summary"),
        ("t,y\n0,1.5\n1,2.5\n2,3.5\nMoyenne,2.5\n", "summary"),
        ("t,y\nMax,3.5\n0,1.5\n1,2.5\n2,3.5\n", "summary"),
        ("name,y\na,1.5\nb,2.5\nc,3.5\nTotal,7.5\n", "summary"),
        ("t,y\n0,1.5\n1,2.5\n2,3.5\n\nt,heat\n0,20\n", "end"),
        ("t,y\n0,1.5\n1,2.5\nt,y\n0,3.5\n", "repeats"),
    ],
)
def test_forms_that_do(text, doubt):
    assert column(text) == ([1.5, 2.5, 3.5], {doubt})


@pytest.mark.parametrize("last", [7.5, 4])
def test_a_last_row_without_a_label_counts_and_draws_a_doubt(last):
    assert column(f"t,y\n0,1.5\n1,2.5\n2,3.5\n\n,{last}\n") == ([1.5, 2.5, 3.5, last], {"last"})
    assert column(f"t,y\n0,1.5\n1,2.5\n2,3.5\n\nnan,{last}\n") == ([1.5, 2.5, 3.5, last], set())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("y\n1\n\n3\n4\n", [1, None, 3, 4]),
        ("y\nNA\n2\n3\n", [None, 2, 3]),
        ("t,y\n0,n/a\n1,#DIV/0!\n2,-\n3,4\n4,\n", [None, None, None, 4, None]),
        ("u,v,t,y\n0,0,0,1.5\n1,0,1,2.5\n2,0,2,3.5\n3,0,,\n4,0,,\n", [1.5, 2.5, 3.5, None, None]),
        ("y,t\n#N/A,0\n2,1\n", [None, 2]),
        ("t\ty\tu\n0\t\t7\n1\t2\t8\n", [None, 2]),
        ('t,y\n0,"1,234.5"\n1,1 234 567\n', [1234.5, 1234567]),
        ("t;y\n0;1.234,5\n", [1234.5]),
        ("t,y\n0,1+2j\n1,3\n", [1 + 2j, 3]),
        ("t,y\n0,Na\n1,K\n2,\n3,None\n", ["Na", "K", None, "None"]),
        ("y\n1970-01-02\n1970-01-02T12:00\n1970-01-03 06:00:00.0\n", [1, 1.5, 2.25]),
        ("y\n1970-01-02T12:00Z\n1970-01-02T18:00+06:00\n", [1.5, 1.5]),
        ("y\n02.01.1970\n01.02.1970\n", [1, 31]),
        ("y\n1/2/1970 6:00 PM\n1/13/1970 12:00 AM\n", [1.75, 12]),
        ("y\n02-Jan-1970\n1970/01/03\n", [1, 2]),
        ("y\n06:00\n36:00:00\n", [0.25, 1.5]),
    ],
)
def test_cells(text, values):
    assert column(text) == (values, set())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,y\n0,1\n1,<0.05\n2,3\n", r"line 3: '<0.05' is not a number.*missing = "),
        ("t y u\n0 1 2\n1   3\n2 4 5\n", "line 3: the row has fewer cells"),
        ("y\n01/02/2024\n03/02/2024\n", "line 2: '01/02/2024' could have the day or the month first"),
        ("y\n2024-02-30\n", "is no date"),
        ("y\n2024-02-26T10:00\n2024-02-26T11:00Z\n", "line 3.*time zone"),
        ("y\n1,234\n", "thousands or decimals"),
        ("t,y\n0,1\n1,2\n\nu,y\n0,3\n1,4\n", "line 1 and line 5 both have such a column"),
        ("t,y\n0,\n1,NaN\n", "only gaps"),
        ("t,y\n", "no rows"),
        ("PK\3\4 torn", "damaged"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ReadError, match=cause):
        column(text)


def test_the_limit_on_rows(monkeypatch):
    monkeypatch.setattr(body, "MAX_VALUES", 10)
    with pytest.raises(ReadError, match="over 10 rows"):
        column("y\n" + "1\n" * 40)


def test_the_sheets_of_a_workbook():
    notes, march = [["Rig 4"], ["y is the level"]], [[], [None, "t", "y"], [None, 0, 1.5], [None, 1, "2.5"]]
    assert column(workbook(Notes=notes, March=march))[0] == [1.5, 2.5]
    path = workbook(March=march, May=[["y"], [7], ["x 8"], [9]])
    assert column(path, sheet="march")[0] == [1.5, 2.5]
    for sheet, cause in ((None, "'March', 'May' all have"), ("Mai", "Did you mean 'May'"), ("May", "row 3 of sheet")):
        with pytest.raises(ReadError, match=cause):
            column(path, sheet=sheet)


def test_dates_times_and_unsaved_formulas_in_a_workbook():
    moments = [datetime.date(1970, 1, 2), datetime.time(6), datetime.timedelta(hours=36), "=1+1"]
    path = workbook(Log=[["a", "b", "c", "d"], moments, [datetime.datetime(1970, 1, 2, 12), *moments[1:]]])
    assert [column(path, name)[0] for name in "abc"] == [[1, 1.5], [0.25] * 2, [1.5] * 2]
    with pytest.raises(ReadError, match="formula"):
        column(path, "d")


measurements = st.lists(st.none() | st.integers(-9000, 9000).map(lambda n: n / 16), min_size=3, max_size=12)
layouts = st.fixed_dictionaries(
    {
        "title": st.lists(st.sampled_from([["Test of y"], [], ["Operator", "JB"], ["Rate", "2.5"]]), max_size=3),
        "heading": st.sampled_from(["y", "Y", "y [mm]", "y (mm)"]),
        "notes": st.lists(st.sampled_from([["s", "mm", ""], ["(s)", "-", "-"], ["", "Avg", ""], []]), max_size=2),
        "foot": st.sampled_from([[], [[], ["End of test"]]]),
        "gap": st.sampled_from(["", "NaN", "NA", "#N/A", "n/a", "-"]),
    }
)


def laid_out(values, layout):
    rows = [[place, layout["gap"] if value is None else value, "ok"] for place, value in enumerate(values)]
    return [*layout["title"], ["time", layout["heading"], "state"], *layout["notes"], *rows, *layout["foot"]]


@given(
    measurements.filter(any),
    layouts,
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["{}", '"{}"', " {}"]),
)
def test_a_text_file_is_read_back_whole(values, layout, marks, encoding, ending, form):
    def text(cell):
        return form.format(f"{cell:.4f}".replace(".", marks[1]) if isinstance(cell, float) else cell)

    lines = (marks[0].join(map(text, row)) + ending for row in laid_out(values, layout))
    Path("m.csv").write_bytes("".join(lines).encode(encoding))
    assert (column(Path("m.csv"))[0], column(Path("m.csv"), "time")) == (values, ([*range(len(values))], set()))


@settings(max_examples=40)
@given(measurements.filter(any), layouts)
def test_a_workbook_is_read_back_whole(values, layout):
    assert column(workbook(Data=laid_out(values, layout)))[0] == values


@given(st.text('ty0123.,;\t\n "#-:NA/', max_size=60))
def test_any_text_is_read_or_refused(text):
    try:
        values, _ = column(f"t,y\n{text}")
    except ReadError as error:
        assert str(error)
    else:
        assert all(value is None or isinstance(value, str) or math.isfinite(value) for value in values)


@pytest.mark.parametrize(("text", "encoding"), [("时间,温度\n1,2\n", "gbk"), ("시간,온도\n1,2\n", "cp949")])
def test_a_short_heading_is_read_in_its_own_language(text, encoding):
    Path("short.csv").write_bytes(text.encode(encoding))
    assert read_text(Path("short.csv")) == text


@pytest.mark.parametrize(
    ("text", "heading"),
    [
        ("u,v\nV,m/s\n1,2\n3,4\n", "v"),
        ('"t","v"\n"s","V"\n"1","2"\n"3","4"\n', "v"),
        ("t;s\n\ns;mm\n1;2\n3;4\n", "s"),
        ("F n\nN 1/min\n1 2\n3 4\n", "n"),
        ("x,m,state\nm,kg,on or off\n1,2,on\n3,4,off\n", "m"),
        ("m,\nx,m\n1,2\n3,4\n", "m"),  # a title, and no header above units
    ],
)
def test_a_unit_that_is_spelt_like_a_heading_is_not_taken_for_it(text, heading):
    assert column(text, heading) == ([2, 4], set())


def test_nor_is_it_in_a_workbook():
    assert column(workbook(data=[["u", "v"], ["V", "m/s"], [1, 2], [3, 4]]), "v") == ([2, 4], set())
