import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import inline, write

import swarmdist as sd
from swarmdist.adapters.commands.template import Template, TemplateFile, write_value
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.formats import Format, TooWideError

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
        ("{{ n:1d }}", "overflows its field"),
        ("{{ 100 * n:3 }}", "overflows its field"),
        ("{{ alloy:2 }}", "'a b' needs 3 characters"),
        ("{{ r:3 }}", "overflows its field"),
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


@pytest.mark.parametrize(
    ("encoding", "before", "after"),
    [
        ("utf-16-be", b"\xfe\xff", b""),
        ("utf-16-le", b"\xff\xfe" + ("応力の計算" * 20).encode("utf-16-le"), b""),
        ("utf-16-le", b"\xff\xfe", b"\n"),  # it ends within a character
        ("cp932", "応力の計算をする".encode("cp932") + b"\xfa\x5c\xed\x40", b""),  # two spellings of one character
    ],
)
def test_bytes_that_encoding_would_change_are_kept(encoding, before, after):
    Path("in").write_bytes(before + '{{ n }} {{ "{{" }}'.encode(encoding) + after)
    TemplateFile(Path("in"), NAMES).write(Path("out"), SCOPE)
    assert Path("out").read_bytes() == before + "9 {{".encode(encoding) + after


@given(st.text('{}: "nrd02.+(', max_size=20))
def test_any_text_is_filled_or_refused(text):
    try:
        filled = Template(text, NAMES).fill(SCOPE)
    except sd.InputError as error:
        assert "{{" in str(error)
    else:
        assert filled == text or "{{" in text


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (1.23456789012, "8", "1.234568"),
        (1.3e11, "8.3e", "1.30e+11"),
        (500.0, "8.3g", "    500."),
        (123456.789, "8.3f", "123456.8"),
        (1.23456e-7, "8", "1.235e-7"),
        (-2.1234e11, "<8", "-2.12e11"),
        (1e-14, "10", "   1.0e-14"),
        (-2.5, "07.2f", "-002.50"),
        (9.0, "02.0f", "09"),
        (500.0, ".3g", "500"),
    ],
)
def test_a_real_fits_its_width(value, spec, text):
    assert Format.parse(spec).write(value) == text


SPECS = st.builds(
    "{}{}{}".format,
    st.sampled_from(["", "<", "+", "0"]),
    st.integers(4, 20),
    st.sampled_from(["", ".3e", ".8E", ".2f", ".9f", ".4g", ".5", "g"]),
)


@given(st.floats(-1e30, 1e30) | st.floats(-1e4, 1e4), SPECS)
def test_what_is_read_back_from_a_field_is_what_was_recorded(value, spec):
    form = Format.parse(spec)
    try:
        recorded = form.rounded(value)
    except TooWideError:
        assert form.width < 8
        return
    text = form.write(recorded)
    assert (len(text), float(text), "." in text) == (form.width, recorded, True)
    if form.width >= 10 and form.kind != "f":
        assert math.isclose(recorded, value, rel_tol=6e-3, abs_tol=1e-300)


def test_a_run_records_what_its_fixed_fields_hold():
    write("deck", "{{ a:8 }}{{ alias:8.3e }}{{ t:8 }}\n")
    fields = {name: {"regex": f"^.{{{8 * index}}}(.{{8}})"} for index, name in enumerate(["A", "B", "T"])}
    command = sd.Command("cat deck", templates="deck", outputs=fields, keep="all")
    variables = {"a": sd.Real(-5, 5), "b": sd.Real(6e10, 2e11), "t": sd.Ordinal([1, 1.5])}
    problem = sd.Problem(variables=variables, simulator=command, define={"alias": "b"}, minimize="A^2 + B / 1e11 + T")
    result = inline(problem, 12, run_dir="run")
    assert [list(s.outputs.values()) for s in result.simulations] == [list(s.x.values()) for s in result.simulations]
    assert (result.folder(result.best) / "deck").read_text().endswith("     1.0\n")
    assert result.warnings == []


@pytest.mark.parametrize(
    ("text", "rough"), [("{{ r / 1e7:.2f }}", True), ("{{ r * cos(r):.3f }}", False), ("{{ r:.0f }}", False)]
)
def test_a_format_that_spoils_a_computed_value_is_a_doubt(text, rough):
    assert bool(list(Template(text, NAMES).doubts())) == rough


def test_numbers_in_double_braces_are_the_decks_own():
    assert Template("A={{-2}}, B={{1, 0.5}}, n={{ 3 * 4 }}", NAMES).fill({}) == "A={{-2}}, B={{1, 0.5}}, n=12"
    with pytest.raises(sd.InputError, match="names nothing"):
        Template("A={{1/3}}", NAMES)
