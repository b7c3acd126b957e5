"""Tables as solvers print them. Each is read exactly, or refused."""
# ruff: noqa: E501 (a table is clearest in one piece)

import random
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import write

from swarmdist.reading.marking import marked_lines
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.reader import Reader


def reading(text, **reader):
    Path("out").write_text(text, encoding="utf-8")
    return Reader(**reader).read("y", Path("out"))


def advised(message, key):
    """The first value that a message offers for a key."""
    value = re.search(rf"""\b{key} = ('[^']*'|"[^"]*"|\[[^]]*\]|\{{[^}}]*\}}|true)""", message)[1]
    return tomllib.loads(f"{key} = {value}")


MEMBERS = " Member  Force  Stress\n post     82.4   412.0  YIELDED\n beam     28.0   140.0\n brace    19.0    95.0\n"
ROOMS = " Room         Peak\n Hall         24.5\n Room 12      26.0\n Sun lounge   33.5\n"
SHELLS = """\
        SHELL STRESSES
  ELEMENT   FIBRE   NORMAL   VON MISES
      11    -0.5    -118.0     120.0
             0.5     131.0     135.0
      12    -0.5    -204.0     210.0
             0.5     188.0     190.0
"""
RODS = """\
            ROD STRESSES
  ELEMENT     AXIAL      ELEMENT     AXIAL
      1    1.100E+02         2    4.800E+02
      3    9.500E+01
"""
RUNS = (
    "Step Temp\n0 50\n100 200\n200 300\nLoop time of 0.4 on 1 procs\n\nStep Temp\n200 300\n300 302\nLoop time of 0.4\n"
)
WRAPPED = "POINT_DATA 8\nSCALARS heat float\nLOOKUP_TABLE default\n300 391 311\n318 304 322\n306 305\nSCALARS p float\n1 2 3\n"
SORTED = "LOAD STEP= 1\n  NODE  UY\n" + "".join(
    f"  {node:4}  0.{place}\n" for place, node in enumerate([7, 2, 9, 4, 8], 1)
)
LEDGER = "Item    Debit   Credit\nrent     12.5\nsale              40.0\nfuel      3.5\nloan              15.0\n"


@pytest.mark.parametrize(
    ("text", "reader", "values"),
    [
        (MEMBERS, {"table": "Member", "column": 3}, [412, 140, 95]),
        (MEMBERS.replace("82.4   412", "82.4 * 412"), {"table": "Member", "column": 3}, [412, 140, 95]),
        (ROOMS, {"table": "Room  ", "column": 2, "match": "first"}, [24.5]),
        (ROOMS.replace("Room 12 ", "Pipe 2.5"), {"table": "Peak", "column": 2}, [24.5, 26, 33.5]),
        ("moves for set A\n\n 1 0.5\n 2 0.6\n\nforces for set B\n\n 3 9.5\n", {"table": "moves", "column": 2}, [0.5, 0.6]),
        (ROOMS, {"table": "Peak", "column": 2}, [24.5, 26, 33.5]),
        ("Member      Force\nTop chord    12.5\nLow chord    14.0\n", {"table": "Member", "column": 2}, [12.5, 14]),
        ("Name Peak\nhall 24.5\nsun lounge 33.5\nloft 20.0\n", {"table": "Name", "column": 2}, [24.5, 33.5, 20]),
        (SHELLS, {"table": "SHELL STRESSES", "column": 4}, [120, 135, 210, 190]),
        (SHELLS, {"table": "SHELL STRESSES", "column": 1}, [11, 12]),
        (RODS, {"table": "ROD STRESSES", "column": [2, 4]}, [110, 480, 95]),
        (RODS, {"table": "ROD STRESSES", "column": [2]}, [110, 95]),
        (LEDGER, {"table": "Item", "column": 3}, [40, 15]),
        ("MOVES\n  1  G  0.0  0.5\n  2  G  1.0E-04  0.7\n", {"table": "MOVES", "column": 4}, [0.5, 0.7]),
        ("Node Type At Peak\nJ1 JUNCTION 0:53:12 3.2\nJ10 OUTFALL 1:04:00 5.5\n", {"table": "Node", "column": 4}, [3.2, 5.5]),
        ("  *****\n  Runoff\n  *****\n\n  -----\n  S1  41.0  3.2\n  S2  41.0  5.7\n", {"table": "Runoff", "column": 3}, [3.2, 5.7]),
        ("# GHZ S\n1.0 0.9\n! matched\n\n2.0 0.6\n! matched\n\n3.0 0.3\n", {"table": "# GHZ", "column": 2}, [0.9, 0.6, 0.3]),
        (RUNS, {"table": "Step", "column": 2, "match": "last"}, [300, 302]),
        (RUNS, {"table": "Step", "column": 2, "match": "first"}, [50, 200, 300]),
        (WRAPPED, {"table": "SCALARS heat", "column": "all"}, [300, 391, 311, 318, 304, 322, 306, 305]),
        (SORTED + "\nLOAD STEP= 1\n  NODE  UY\n     3  0.6\n", {"table": "NODE", "column": 2}, [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]),
        ("0.0 1.5\n0.1 2.5\n", {"column": 2}, [1.5, 2.5]),
        ("0.0 1.5\n0.1 2.5\n", {"table": "", "column": 2}, [1.5, 2.5]),
        ("0.0 1.5\n0.1 2.5\n", {"column": 2, "match": "last"}, 2.5),
        ("0,1\n1,2\n", {"column": 2}, [1, 2]),
        ("0.5,1.5\n1.5,2.5\n", {"column": 1}, [0.5, 1.5]),
        ("0,5;1,5\n1,5;2,5\n", {"column": 2}, [1.5, 2.5]),
        ("# made today\n" * 150 + "@ view 0.1, 0.7\n0 1.5\n1 2.5\n", {"column": 2}, [1.5, 2.5]),
        ("n\ta\tb\n1\t2.0\t3.0\n2\t\t4.0\n", {"table": "n a b", "column": 3}, [3, 4]),
        ("| n | y |\n+---+---+\n| a | 5.5 |\n+---+---+\n| b | 6.5 |\n+---+---+\n", {"table": "| n", "column": 2}, [5.5, 6.5]),
        ("#  V  T(N)\n# 5.0  2.6\n#\n#  r  c\n 0.1  0.2\n", {"table": "T(N)", "column": 2}, [2.6]),
        ("#  t  y\n# 0.0  9.0\n 0.1  0.2\n", {"table": "t  y", "column": 2}, [0.2]),
        ("0 A    CL    CY\n0\n  1.0  0.2  0.5\n  2.0  0.3\n0     A   Q  EPS\n0\n     1.0  2.0\n", {"table": "CL", "column": 2}, [0.2, 0.3]),
        ("RESULTS\n Number of nodes   12\n Load factor  1.5\n\n Node  Ux\n    1  0.5\n", {"table": "RESULTS", "column": 2}, [0.5]),
        ("Modes\n NODE     1     2\n    1  0.15  0.25\n    2  0.35  0.45\n", {"table": "Modes", "column": 3}, [0.25, 0.45]),
        ("Stress\nStep 1\n 1  5.5\n 2  6.5\nDone in 3.2 s\nStress is in MPa\n", {"table": "Stress", "column": 2}, [5.5, 6.5]),
        ("Masses\n wing  1.5\n tail  2.5\n\nCosts\n steel  5.5\n", {"table": "Masses", "column": 2}, [1.5, 2.5]),
        ("Heat\nFloor 1\n hall  1.5\nFloor 2\n loft  2.5\n", {"table": "Heat", "column": 2}, [1.5, 2.5]),
        ("S\n1 5.0\n2 6.0\n\n*WARNING: slow\n\n3 9.0\n", {"table": "S", "column": 2}, [5, 6, 9]),
        ("Index TIME V\n0 0.0 0.1\n1 0.1 0.6\nEnd of the simulation\n", {"csv": "V"}, [0.1, 0.6]),
        ('"It" "lift-def-0"\n("It" "lift-def-0")\n1 0.52\n2 0.61\n', {"csv": "lift-def-0"}, [0.52, 0.61]),
        ("t,air,heat\n1,20.5\n2,20.1,500\n3,21.0, \n4,20.4,640\n", {"csv": "heat"}, [500, 640]),
        (MEMBERS, {"csv": "Stress"}, [412, 140, 95]),
        ("t,y\n1,5\n2,6\n\nnode,force\n1,70\n", {"csv": "y"}, [5, 6]),
    ],
)  # fmt: skip
def test_a_clear_table_is_read_with_no_question(text, reader, values):
    found = reading(text, **reader)
    assert (np.asarray(found.value).tolist(), found.doubts) == (values, [])


@pytest.mark.parametrize(
    ("text", "reader", "key", "settled"),
    [
        (RODS, {"table": "ROD STRESSES", "column": 2}, "column", [110, 480, 95]),
        (RUNS, {"table": "Step", "column": 2}, "match", [300, 302]),
        (WRAPPED, {"table": "SCALARS heat", "column": 1}, "column", [300, 391, 311, 318, 304, 322, 306, 305]),
        (SORTED + "\n" + SORTED.replace("0.", "1."), {"table": "NODE", "column": 2}, "match", [1.1, 1.2, 1.3, 1.4, 1.5]),
        ("Mass\n wing   1.5\n tail   2.5\n Total  4.0\n", {"table": "Mass", "column": 2}, "skip", [1.5, 2.5]),
        ("S\n1 5.0 7.0\n2 6.125 8.0\n3 9.5\n4 1.25 2.0\n", {"table": "S", "column": 2}, "skip", [5, 6.125, 1.25]),
        ("Name Peak\nhall 24.5\nsun lounge 33.5\n", {"table": "Name", "column": 2}, "skip", [24.5]),
        ("Part    Stress\npost     412.0\nbeam    broken\nbrace     95.0\n", {"table": "Part", "column": 2}, "skip", [412, 95]),
        ("Stress\nCase 1\n 1  5.5\n 2  6.5\nCase 2\n 1  9.5\n 2  9.5\n", {"table": "Stress", "column": 2}, "until", [5.5, 6.5]),
        ("S\n1 5\n2 6\n\nthe solver is slow here\n\n3 9\n", {"table": "S", "column": 2}, "until", [5, 6]),
        ("t,y\n1,5\n2,6\nt,y\n1,7\n2,8\n", {"csv": "y"}, "match", [5, 6, 7, 8]),
        ("part,y\nwing,5\ntail,6\nTotal,11\n", {"csv": "y"}, "match", [5, 6, 11]),
        ("Step E\n1 5.0 keV\n2 1.5 MeV\n", {"table": "Step", "column": 2}, "factors", [5, 1500]),
    ],
)  # fmt: skip
def test_a_doubt_gives_the_key_that_settles_it(text, reader, key, settled):
    doubt, *_ = reading(text, **reader).doubts
    assert "line " in doubt.message
    found = reading(text, **reader | advised(doubt.message, key))
    assert (found.value.tolist(), found.doubts) == (settled, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("T\n post    *****\n beam    140.0\n", "too wide"),
        ("T\n beam    140.0\n post      n/a\n", "not a number"),
        ("T\n 1   140.0   2.0\n 2           3.0\n 3   150.0   4.0\n", "line 3: the row has no value"),
        ("T\n 1  1.9107-1\n", "not a number"),
        ("T\n1 140.0 2.0\n20 150.0 3.0\n3 1", "ends within this row"),
    ],
)
def test_a_row_without_its_value_is_a_failure(text, cause):
    with pytest.raises(ReadError, match=cause):
        reading(text, table="T", column=2)


@pytest.mark.parametrize(
    ("text", "column", "word"),
    [
        ("T\n post   82.4\n beam   28.0\n brace  19.0\n", 1, "post"),
        ("T\n 1  82.4  OK\n 2  28.0  OK\n 3  19.0  OK\n", 3, "OK"),
        ("T\n 1  82.4  OK\n 2  28.0  OK\n 3  19.0  OK\n", [2, 3], "OK"),
    ],
)
def test_a_column_of_words_is_refused_by_its_first_word(text, column, word):
    with pytest.raises(ReadError, match=f"line 2: '{word}' is not a number"):
        reading(text, table="T", column=column)


def test_a_word_may_follow_only_some_of_the_numbers():
    found = reading("T\n0.10 mm\n0.20\n 0.30 mm\n0.50\n", table="T", column="all")
    assert found.value.tolist() == [0.1, 0.2, 0.3, 0.5]


def test_the_last_page_may_hold_only_the_end():
    text = "FORCES\n 1  82.4\n 2  28.0\n 3  19.0\nFORCES\nPage 2\n Total  129.4\n\n 7  1.5\n 8  2.5\n"
    assert reading(text, table="FORCES", column=2, until="Total").value.tolist() == [82.4, 28.0, 19.0]


@pytest.mark.parametrize(
    ("column", "match", "row"), [("all", "first", [300, 391, 311]), ("all", "last", 306), (1, "first", 300)]
)
def test_one_row_of_a_file_whose_last_row_is_short(column, match, row):
    found = reading("# POINTS 7\n300 391 311\n318 304 322\n306\n", table="", column=column, match=match)
    assert np.array_equal(found.value, row)


def test_empty_cells_are_left_out_on_request():
    assert reading("t,y\n0,1\n1,\n2,3\n", csv="y", sparse=True).value.tolist() == [1, 3]
    with pytest.raises(ReadError, match="sparse = true"):
        reading("t,y\n0,1\n1,\n2,3\n", csv="y")


def test_the_block_is_marked():
    path = write("out", "Mass\n wing    1.5  ok\n tail    2.5\n Total   4.0\nbye\n")
    assert marked_lines(path, Reader(table="Mass", column=2).read("y", path).block) == [
        "      1    Mass",
        "      2 >   wing   [1.5] ok",
        "      3 >   tail   [2.5]",
        "      4 ?   Total   4.0",
        "      5    bye",
    ]


def test_a_long_block_shows_its_ends_and_each_line_that_was_not_read():
    rows = [f"{number} 1.5\n" for number in range(1, 1000)]
    path = write("out", "".join(["S\n", *rows[:500], "warning: slow\n", *rows[500:]]))
    shown = marked_lines(path, Reader(table="S", column=2).read("y", path).block)
    assert len(shown) < 25
    assert "    502    warning: slow" in shown
    assert "    ... > 492 more lines, all read" in shown


FORMATS = ["{:.3f}", "{:.4E}", "{:.6g}", "{!r}"]
NAMES = ["post", "beam", "Top chord", "Sun lounge", "J", "Room 12", "left wing tip", "T-"]
BEFORE = ["", "Solver 2.1, started at 10:32:07\n", "Read 12 nodes and 11 elements.\n\n", "load = 1.5\n"]
AFTER = [
    "",
    "\nDone.\n",
    "Loop time of 0.4 on 1 procs\n",
    "\n\nFORCES\n id  fx  fy\n 1  2.0  3.0\n",
    "-----\nTotal 9.5\n",
]


def random_table(rng):
    """A table's text, a column of it, and the values in that. The first row is full."""
    count, kinds = (
        rng.randint(1, 25),
        [rng.choice(["id", "name"]), *rng.choices(["real", "word", "time"], [5, 1, 1], k=4)],
    )
    asked = rng.randint(1, 4)
    kinds[asked] = "real"
    is_lined_up = rng.random() < 0.7
    forms = rng.choices(FORMATS, k=5)
    rows = []
    for row in range(count):
        cells = {
            "id": lambda _, row=row: str(10 + row),
            "name": lambda _, row=row: (
                f"{rng.choice(NAMES if is_lined_up else NAMES[:2])}{'abcdefghijklmnopqrstuvwxyz'[row]}"
            ),
            "word": lambda _: rng.choice(["G", "OPEN", "JUNCTION"]),
            "time": lambda _: f"{rng.randint(0, 23)}:{rng.randint(10, 59)}",
            "real": lambda column: forms[column].format(rng.uniform(-1, 1) * 10 ** rng.randint(-2, 4)),
        }
        rows.append([cells[kind](column) for column, kind in enumerate(kinds)])
        if row and rng.random() < 0.15:
            rows[-1][rng.choice([column for column in range(1, 5) if column != asked])] = ""
    header = ["Item", "Alpha", "Beta", "Gamma", "Delta"]
    if is_lined_up:
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        sides = ["<" if kind in ("name", "word") else ">" for kind in kinds]
        gap = rng.choice(["  ", "    ", " | "])
        lines = [gap.join(map("{:{}{}}".format, row, sides, widths)) for row in (header, *rows)]
    else:
        gap = rng.choice([" ", "  ", "\t", ",", ";"])
        lines = [gap.join(filter(None, row) if gap.strip(" ") == "" else row) for row in (header, *rows)]
    top = "RESULTS\n" + lines[0] + "\n" + rng.choice(["", "-" * 30 + "\n", "*" * 30 + "\n\n"])
    page_break = rng.choice(["", "", "\f\n" + top, "\nPage 2\n" + top, "# remark\n\n", "WARNING: slow\n"])
    per_page = rng.randint(2, 12)
    body = ""
    for row, line in enumerate(lines[1:]):
        body += (
            (page_break if row and not row % per_page else "")
            + line
            + rng.choice([""] * 9 + ["  FLAG"] * is_lined_up)
            + "\n"
        )
    return rng.choice(BEFORE) + top + body + rng.choice(AFTER), asked + 1, [float(row[asked]) for row in rows]  # fmt: skip


def test_a_random_table_is_read_exactly_or_refused():
    refused = 0
    for seed in range(300):
        text, column, values = random_table(random.Random(seed))
        try:
            found = reading(text, table="RESULTS", column=column)
        except ReadError:
            found = None
        if found is None or found.doubts:
            refused += 1
        else:
            assert found.value.tolist() == values, f"seed {seed}, column {column}\n{text}"
    assert refused < 60  # short rows in free format have no sure reading


STRAY_LINES = [
    "",
    "-----",
    "*****",
    "12",
    "-3",
    "Floor 2",
    "Total  12.5",
    "Page 2",
    "RESULTS",
    "node  sx  sy",
    "# note",
]
KEYS = [{}, {}, {"until": "Total"}, {"until": ""}, {"match": "all"}, {"match": "last"}, {"sparse": True}]


def test_any_column_of_an_untidy_table_gives_numbers_or_a_message():
    read = 0
    for seed in range(600):
        rng = random.Random(seed)
        lines = random_table(rng)[0].splitlines()
        for _ in range(rng.randint(0, 5)):
            lines.insert(rng.randrange(len(lines)), rng.choice(STRAY_LINES))
        column = rng.choice(["all", [1, 2], 1, 2, 3, 6])
        try:
            found = reading("\n".join(lines) + "\n", table="RESULTS", column=column, **rng.choice(KEYS))
        except ReadError:
            continue
        assert found.value.size and np.isfinite(found.value).all(), f"seed {seed}"
        read += 1
    assert read > 200
