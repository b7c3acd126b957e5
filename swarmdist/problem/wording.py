"""Values, designs and tables as people read them."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.axes import describe_shape

_WIDTH = 100  # characters of a line
_VECTOR_LINES = 8  # at most, for one vector
_SHORT_VECTOR = 12  # elements, beyond which each gets fewer digits
NEGLIGIBLE = 1e-6  # of a value: a smaller error leaves it all the 8 digits that are ever shown


def number(value: Any) -> str:
    """A value as people read it."""
    if isinstance(value, list) and str in map(type, value):
        return shorten(", ".join(map(str, value)), 60)
    if isinstance(value, list | np.ndarray):
        return _describe_array(np.asarray(value))
    return f"{value:.8g}" if isinstance(value, float | complex) else str(value)


def _describe_array(array: Any) -> str:
    text = describe_shape(array.shape)
    if np.iscomplexobj(array):
        text += ", complex, of sizes"
        array = np.abs(array)
    return f"{text} from {array.min():.6g} to {array.max():.6g}"


def rounded_estimate(value: float, error: float) -> Any:
    """An estimate as a `ufloat`, rounded to the second digit of its error."""
    from uncertainties import ufloat, ufloat_fromstr  # late, since every worker imports this module

    estimate = ufloat_fromstr(format(ufloat(value, error), ".2ue"))
    return ufloat(estimate.nominal_value + 0.0, estimate.std_dev)  # the sum turns -0 into 0


def with_error(value: float, error: float | None) -> str:
    """An estimate and its standard error, to the digits that the error leaves."""
    if not error:
        return number(value)
    if math.isinf(error):
        return f"{number(value)} +/- inf"
    if error < NEGLIGIBLE * abs(value):
        return f"{value:#.8g} +/- {error:#.2g}"
    return format(rounded_estimate(value, error), ".2u").replace("+/-", " +/- ")


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def duration(seconds: float) -> str:
    """A time span in the two largest units that fit."""
    if seconds < 10:
        return f"{seconds:.1f} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    if minutes < 100:
        return f"{minutes} min"
    return f"{minutes // 60} h {minutes % 60:02d} min"


def as_text(paragraphs: list[tuple[str, str]]) -> str:
    """Labelled paragraphs in two columns."""
    width = max((len(label) for label, _ in paragraphs), default=0) + 2
    return "\n".join(label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in paragraphs)


def aligned(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Iterable[int] = (0,)) -> str:
    """Columns that are never wrapped or cut, so that they survive a pipe. Numbers stand to the right."""
    from tabulate import SEPARATING_LINE, tabulate  # late, since it is slow to import

    left = set(text_columns)
    sides = ["left" if column in left else "right" for column in range(len(headings))]
    # The headings go in as a row, because tabulate widens every column that it is given a heading for.
    table = tabulate([headings, SEPARATING_LINE, *rows], colalign=sides, disable_numparse=True)
    _top_rule, *lines, _bottom_rule = table.split("\n")
    return "\n".join(lines)


def as_html(paragraphs: list[tuple[str, str]]) -> str:
    """Labelled paragraphs as a table, for a notebook."""
    style = 'style="text-align:left;vertical-align:top;white-space:pre-wrap"'
    rows = (
        f"<tr><th {style}>{html.escape(label)}</th><td {style}>{html.escape(text)}</td></tr>"
        for label, text in paragraphs
    )
    return f"<table>{''.join(rows)}</table>"


def describe_values(values: Mapping[str, Any], units: Mapping[str, str]) -> str:
    return "\n".join(with_unit(f"{name} = {number(value)}", units.get(name)) for name, value in values.items())


def describe_design(x: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    """A line for each variable. A vector is written out over a few more."""
    units = units or {}
    lines = []
    for name, value in x.items():
        if isinstance(value, list):
            lines += _vector_lines(name, value, units.get(name))
        else:
            lines.append(describe_values({name: value}, units))
    return "\n".join(lines)


def _vector_lines(name: str, values: list[Any], unit: str | None) -> list[str]:
    digits = 8 if len(values) <= _SHORT_VECTOR else 4
    words = ", ".join(f"{value:.{digits}g}" if isinstance(value, float) else str(value) for value in values)
    return textwrap.wrap(
        with_unit(f"{name} = [{words}]", unit),
        _WIDTH,
        subsequent_indent="    ",
        max_lines=_VECTOR_LINES,
        placeholder=f" ... of {len(values)}; --json has all]",
        break_on_hyphens=False,
    )
