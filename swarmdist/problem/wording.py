"""Values, designs and tables as people read them."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.axes import describe_shape

_WIDTH, _VECTOR_LINES, _SHORT_VECTOR = 100, 8, 12


def number(value: Any) -> str:
    """A value as people read it."""
    if isinstance(value, list) and str in map(type, value):
        return shorten(", ".join(map(str, value)), 60)
    if isinstance(value, list | np.ndarray):
        sizes = np.abs(array) if np.iscomplexobj(array := np.asarray(value)) else array
        kind = ", complex, of sizes" * np.iscomplexobj(array)
        return f"{describe_shape(array.shape)}{kind} from {sizes.min():.6g} to {sizes.max():.6g}"
    return f"{value:.8g}" if isinstance(value, float | complex) else str(value)


def with_error(value: float, error: float | None) -> str:
    """An estimate and its standard error, to the digits that the error leaves."""
    if not error:
        return number(value)
    digits = max(math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)), 0) + 2
    return f"{value:#.{min(digits, 8)}g}".rstrip(".") + f" +/- {error:#.2g}".rstrip(".")


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def duration(seconds: float) -> str:
    """A time span in the two largest units that fit."""
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60:02d} min"


def as_text(paragraphs: list[tuple[str, str]]) -> str:
    """Labelled paragraphs in two columns."""
    width = max((len(label) for label, _ in paragraphs), default=0) + 2
    return "\n".join(label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in paragraphs)


def aligned(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Iterable[int] = (0,)) -> str:
    """Columns that are never wrapped or cut, so that they survive a pipe. Numbers stand to the right."""
    table, left = [headings, *rows], set(text_columns)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in [table[0], ["-" * width for width in widths], *table[1:]]
    )


def as_html(paragraphs: list[tuple[str, str]]) -> str:
    cell = 'style="text-align:left;vertical-align:top;white-space:pre-wrap"'
    rows = (f"<tr><th {cell}>{html.escape(a)}</th><td {cell}>{html.escape(b)}</td></tr>" for a, b in paragraphs)
    return f"<table>{''.join(rows)}</table>"


def describe_values(values: Mapping[str, Any], units: Mapping[str, str]) -> str:
    return "\n".join(with_unit(f"{name} = {number(value)}", units.get(name)) for name, value in values.items())


def describe_design(x: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    """A line for each variable. A vector is written out over a few more."""
    lines, units = [], units or {}
    for name, value in x.items():
        if not isinstance(value, list):
            lines.append(describe_values({name: value}, units))
            continue
        digits = 8 if len(value) <= _SHORT_VECTOR else 4
        words = ", ".join(f"{own:.{digits}g}" if isinstance(own, float) else str(own) for own in value)
        ending = f" ... of {len(value)}; --json has all]"
        lines += textwrap.wrap(
            with_unit(f"{name} = [{words}]", units.get(name)),
            _WIDTH,
            subsequent_indent="    ",
            max_lines=_VECTOR_LINES,
            placeholder=ending,
            break_on_hyphens=False,
        )
    return "\n".join(lines)
