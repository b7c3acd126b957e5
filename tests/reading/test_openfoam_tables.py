"""Bracketed vectors, and wildcards in `file`."""

from pathlib import Path

import numpy as np
import pytest
from support import inline, plane, shell, write

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.reader import Reader


@pytest.mark.parametrize(
    "row", ["{t}\t({v} 2.5 0)", "{t} (({v} 2.5 0) (1e-3 -2 0))", "{t}\t[{v}, 2.5]\t7", "{t} ( {v} 2.5 0 )\t(1 2 3)"]
)
def test_a_table_of_vectors(row):
    path = write("force.dat", f"# Time (x y z)\n{row.format(t=1, v=1.5)}\n{row.format(t=2, v=-1.6)}\n")
    reading = Reader(table="# Time", column=2).read("fx", path)
    assert (reading.value.tolist(), reading.doubts) == ([1.5, -1.6], [])


@pytest.mark.parametrize("text", ["(1.5 -2 0)", "[1.5, -2, 0]", "[1.5,-2,0] N", "((1.5 -2) (0))"])
def test_a_key_with_a_vector(text):
    assert Reader().read("Total", write("log", f"Total : {text}\n")).value.tolist() == [1.5, -2, 0]


@pytest.mark.parametrize("text", ["(1.5 nan 0)", "(1.5 2", "(1,5 2,5)"])
def test_a_vector_is_read_whole_or_not_at_all(text):
    with pytest.raises(ReadError):
        Reader().read("Total", write("log", f"Total : {text}\n"))


@pytest.mark.parametrize(
    ("match", "value"), [(None, 1000), ("last", 1000), ("first", 1e-5), ("all", [1e-5, 250, 1000])]
)
def test_a_wildcard_takes_files_in_numerical_order(match, value):
    for time in ("250", "1000", "1e-05"):
        write(f"outlet/{time}/p.dat", f"p = {time}")
    reading = Reader(file="outlet/*/p.dat", match=match).read_in("p", Path())
    assert (np.asarray(reading.value).tolist(), bool(reading.doubts)) == (value, match is None)


@pytest.mark.parametrize("key", ["files", "links"])
def test_what_a_run_by_hand_left_is_not_read_through_a_wildcard(key):
    write("case/post/250/p.dat", "value = 1")
    result = inline(plane(shell("true", outputs={"value": {"file": "case/post/*/p.dat"}}, **{key: "case"})), 1)
    assert "did not write" in result.simulations[0].cause


@pytest.mark.parametrize(
    "text",
    [
        "# Force\n# CofR : (0 0 0)\n#\n# Time  \ttotal_x total_y total_z\tviscous_x viscous_y viscous_z\n"
        "1   \t1.5 2 3\t4 5 6\n2   \t-1.6 2 3\t4 5 6\n",
        "# Time\t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)\n"
        "1\t(1.5 2 3)\t(4 5 6)\n2\t(-1.6 2 3)\t(4 5 6)\n",
    ],
)
def test_a_header_with_tabs_between_vectors_and_spaces_within_them(text):
    path = write("force.dat", text)
    assert [Reader(csv=name).read("f", path).value.tolist() for name in ("total_x", "viscous_z")] == [
        [1.5, -1.6],
        [6, 6],
    ]


def test_a_key_of_both_the_forces_and_the_moments_is_in_doubt_and_the_advice_settles_it():
    step = (
        "Time = {0}\n\nforces f write:\n    Sum of forces\n        Total    : ({0} 2 3)\n        Viscous  : (0 0 0)\n"
    )
    step += "    Sum of moments\n        Total    : (7 8 9)\n        Viscous  : (0 0 0)\n\n"
    path = write("log", step.format(1) + step.format(5))
    (doubt,) = Reader().read("Total", path).doubts
    assert Reader(regex=doubt.message.split("regex = '")[1].split("'")[0]).read("Total", path).value == 5
    assert Reader().read("Total", write("log", "Step 1\n  Total : 1\nStep 2\n  Total : 2\n")).doubts == []
