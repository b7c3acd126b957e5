import re
import tomllib

import pytest
from support import write

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.reader import Reader
from swarmdist.reading.values import doubts_of_unit


def doubts(text, stated, **reader):
    return [doubt.message for doubt in doubts_of_unit(Reader(**reader).read("y", write("out", text)).units, stated)]


@pytest.mark.parametrize(
    ("printed", "stated"),
    [
        ("MPa", "N/mm^2"), ("N/mm2", "MPa"), ("MPA", "MPa"), ("KG", "kg"), ("um", "µm"), ("metres", "m"), ("sec", "s"),
        ("degC", "°C"), ("C", "°C"), ("deg", "°"), ("N-m", "Nm"), ("kN*m", "kNm"), ("%", "percent"), ("[$]", "USD"),
        ("at node 5", "MPa"), ("in total", "mm"), ("converged", "mm"), ("T", "MPa"), ("m = 3", "mm"), ("(max)", "MPa"),
    ],
)  # fmt: skip
def test_another_spelling_or_another_word_is_no_doubt(printed, stated):
    assert doubts(f"y = 1.5 {printed}\n", stated) == []


@pytest.mark.parametrize(
    ("text", "reader", "stated", "advice"),
    [
        ("y = 1.5 nGy\n", {}, "pGy", "nGy = 1000 "),
        ("y = 1.5 m on average\n", {}, "mm", "m = 1000 "),
        ("y [kN] = 1.5\n", {}, "N", "kN = 1000 "),
        ("y = 1.5 mW\n", {}, "MW", "mW = 1e-09 "),
        ("y = 1.5 K\n", {}, "°C", "Have it printed in °C"),
        ("y = 1.5 lb\n", {}, "N", "Have it printed in N"),
        ("y = 1.5 KEV\n", {}, "MEV", "KEV = 1 "),
        ("tip 1.5 in\n", {"regex": r"tip (\S+)"}, "mm", "in = 25.4 "),
        ("x,y [m/s]\n1,2\n", {"csv": "y"}, "km/h", '"m/s" = 3.6 '),
        ("x,y\nmm,m\n1,2\n", {"csv": "y"}, "mm", "m = 1000 "),
        ("Node  Sag (m)\n   1      0.5\n", {"table": "Node", "column": 2}, "mm", "m = 1000 "),
        ("Node  Sag\n        m\n   1  0.5\n", {"table": "Node", "column": 2}, "mm", "m = 1000 "),
    ],
)
def test_another_unit_is_a_doubt_that_a_factor_settles(text, reader, stated, advice):
    (message,) = doubts(text, stated, **reader)
    assert advice in message
    factors = tomllib.loads(re.search(r"factors = \{.*?\}", message)[0])
    assert doubts(text, stated, **reader | factors) == []


def test_the_name_of_a_node_is_no_unit():
    assert doubts("time v(in)\n0 1.5\n", "V", csv="v(in)") == []


@pytest.mark.parametrize(
    ("text", "reader", "value"),
    [
        ("start\nFission Rate    0.25 +/- 0.01\n", {"key": "Fission Rate"}, 0.25),
        ("start\nMax_Stress = 412\n", {"key": "max stress"}, 412),
        ("start\ndeflection = 4.5\n", {"key": "deflexion"}, 4.5),
        ("start\ntip is at 4.5\n", {"regex": r"tip\s+=\s+(\S+)"}, 4.5),
        ("start\n S T R E S S\n 1 4.5\n", {"table": "stress", "column": 2}, [4.5]),
        ("start\nt,lift\n0,4.5\n", {"key": "lift"}, [4.5]),
    ],
)
def test_a_reader_that_finds_nothing_is_offered_one_that_does(text, reader, value):
    path = write("out", text)
    with pytest.raises(ReadError, match="The nearest is line 2") as failure:
        Reader(**reader).read("y", path)
    offered = tomllib.loads("reader = {" + re.search(r"'\)\. (.*) reads ", str(failure.value))[1] + "}")["reader"]
    assert Reader(**offered).read("y", path).value == value
