from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import swarmdist as sd
from swarmdist.adapters.template import Template, TemplateFile, write_value
from swarmdist.problem.definitions import Definitions

VARIABLES = {"r": sd.Real(0, 1e5), "n": sd.Integer(1, 20), "alloy": sd.Categorical(["a b"]), "on": sd.Binary()}
NAMES = Definitions({"area": "r^2", "list": [1, 2]}, VARIABLES)
SCOPE = NAMES.scope({"r": 27777.0, "n": 9, "alloy": "a b", "on": True}, NAMES.plan(["area"]))


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{ r }} {{n}} {{ alloy }} {{ on }}", "27777.0 9 a b 1"),
        ("{{ 2 * n }} {{ n^2 }} {{ n / 2 }} {{ r * 1e-14 / 27777 }}", "18 81 4.5 1.0e-14"),
        ("{{ n:02d }}|{{ r:10.3e }}|{{ area:.0f }}|{{ r:>9 }}", "09| 2.778e+04|771561729|  27777.0"),
        ("{x} $&x * {{{ n }}} }}", "{x} $&x * {9} }}"),
        ('{{ "{{" }}vsup}}', "{{vsup}}"),
    ],
)
def test_filling(text, filled):
    assert Template(text, NAMES).fill(SCOPE) == filled


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n{{ aloy }}", "deck:3: in {{ aloy }}: unknown name 'aloy'. Did you mean 'alloy'?"),
        ("{{ r }", "not closed"),
        ("{{ r:q }}", "not a format"),
        ("{{ r:999999999f }}", "not a format"),
        ("{{ alloy:02d }}", "deck:1"),
        ("{{ list }}", "not a single value"),
        ("{{ r.real }}", "Only arithmetic"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(sd.InputError) as refusal:
        Template(text, NAMES, "deck")
    assert message in str(refusal.value)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_float_fits_a_calculix_field_and_has_its_point(value):
    text = write_value(value)
    assert len(text) <= 19
    assert "." in text
    assert float(text) == float(f"{value:.12g}")


@given(
    st.binary(max_size=40).filter(lambda data: b"{" not in data), st.binary(max_size=40).filter(lambda d: b"{" not in d)
)
def test_every_byte_outside_the_placeholders_is_kept(tmp_path_factory, before, after):
    folder = tmp_path_factory.getbasetemp()
    padding = b"plain text, enough of it to settle the encoding\r\n" * 4
    (folder / "in").write_bytes(padding + before + b" {{ n }} " + after)
    TemplateFile(folder / "in", NAMES).write(folder / "out", SCOPE)
    assert (folder / "out").read_bytes() == padding + before + b" 9 " + after


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_template_keeps_its_encoding(encoding):
    Path("in").write_bytes("Maß\r\n{{ n }}\r\n\r\n".encode(encoding))
    TemplateFile(Path("in"), NAMES).write(Path("out"), SCOPE)
    assert Path("out").read_bytes() == "Maß\r\n9\r\n\r\n".encode(encoding)


@given(st.text('{}: "nrd02.+(', max_size=20))
def test_any_text_is_filled_or_refused(text):
    try:
        filled = Template(text, NAMES).fill(SCOPE)
    except sd.InputError as error:
        assert "{{" in str(error)
    else:
        assert filled == text or "{{" in text
