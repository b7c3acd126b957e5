"""Bracketed vectors, and wildcards in `file`."""

from pathlib import Path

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
    assert (reading.value, reading.doubts) == ([1.5, -1.6], {})


@pytest.mark.parametrize("text", ["(1.5 -2 0)", "[1.5, -2, 0]", "[1.5,-2,0] N", "((1.5 -2) (0))"])
def test_a_key_with_a_vector(text):
    assert Reader().read("Total", write("log", f"Total : {text}\n")).value == [1.5, -2, 0]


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
    assert (reading.value, bool(reading.doubts)) == (value, match is None)


@pytest.mark.parametrize("key", ["files", "links"])
def test_what_a_run_by_hand_left_is_not_read_through_a_wildcard(key):
    write("case/post/250/p.dat", "value = 1")
    result = inline(plane(shell("true", outputs={"value": {"file": "case/post/*/p.dat"}}, **{key: "case"})), 1)
    assert "did not write" in result.simulations[0].cause
