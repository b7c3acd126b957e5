"""A result in words, for terminals, logs and notebooks."""

import html
import math
import operator
import shlex
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.axes import describe_shape
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.simulator import ENDINGS, FAILURES
from swarmdist.record.designs import DesignRecord, mean_outputs
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.view import RunView, surveyed_only

_WIDTH, _VECTOR_LINES, _SHORT_VECTOR = 100, 8, 12
_MOST_IN_FLIGHT = 12


def number(value: Any) -> str:
    """A value as people read it."""
    if isinstance(value, list) and str in map(type, value):
        return shorten(", ".join(map(str, value)), 60)
    if isinstance(value, list | np.ndarray):
        sizes = np.abs(array) if np.iscomplexobj(array := np.asarray(value)) else array
        kind = ", complex, of sizes" * np.iscomplexobj(array)
        return f"{describe_shape(array.shape)}{kind} from {sizes.min():.6g} to {sizes.max():.6g}"
    return f"{value:.8g}" if isinstance(value, float | complex) else str(value)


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


def describe_margin(margin: Margin) -> str:
    if margin.margin is None:
        return "undefined"
    where = f" at {shorten(margin.element, 60)}" if margin.element else ""
    where += f" in {shorten(margin.case, 60)}" if margin.case else ""
    return (f"margin {margin.margin:.3g}" if margin.met else f"broken by {-margin.margin:.4g}") + where


def with_unit(text: str, name: str, units: Mapping[str, str]) -> str:
    return f"{text} {units[name]}" if units.get(name) else text


def _assignments(values: Mapping[str, Any], units: Mapping[str, str]) -> str:
    return "\n".join(with_unit(f"{name} = {number(value)}", name, units) for name, value in values.items())


def describe_outputs(result: Simulation) -> dict[str, str]:
    """Each in a few words. Of a design with cases, that is its range over them."""
    if not isinstance(result, DesignRecord):
        return {name: number(own) for name, own in arrays_of(result).items()}
    ends: dict[str, list[Any]] = {}
    for outputs in map(mean_outputs, result.by_case().values()):
        for name, own in outputs.items():
            sizes = own if isinstance(own, str) else np.abs(own) if np.iscomplexobj(own) else own
            ends.setdefault(name, []).extend(
                [sizes] if isinstance(sizes, str) else [float(np.min(sizes)), float(np.max(sizes))]
            )
    return {
        name: number(list(dict.fromkeys(own))) if str in map(type, own) else f"{min(own):.6g} to {max(own):.6g}"
        for name, own in ends.items()
    }


def _outputs(best: Simulation, objectives: Collection[str], units: Mapping[str, str]) -> str:
    texts = _assignments({name: own for name, own in describe_outputs(best).items() if name not in objectives}, units)
    if isinstance(best, DesignRecord):
        return f"{texts}\nover {len(best.by_case()):,} cases; --json and report have each"
    return texts


def describe_design(x: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    """A line for each variable. A vector is written out over a few more."""
    lines, units = [], units or {}
    for name, value in x.items():
        if not isinstance(value, list):
            lines.append(_assignments({name: value}, units))
            continue
        digits = 8 if len(value) <= _SHORT_VECTOR else 4
        words = ", ".join(f"{own:.{digits}g}" if isinstance(own, float) else str(own) for own in value)
        ending = f" ... of {len(value)}; --json has all]"
        lines += textwrap.wrap(
            with_unit(f"{name} = [{words}]", name, units),
            _WIDTH,
            subsequent_indent="    ",
            max_lines=_VECTOR_LINES,
            placeholder=ending,
            break_on_hyphens=False,
        )
    return "\n".join(lines)


def _shortfall(result: RunView, start: Simulation) -> str:
    is_open = start.violation is None and _has_tolerances(result)
    return "" if start.feasible else ", and not checked at its corners" if is_open else ", and not feasible"


def _has_tolerances(result: RunView) -> bool:
    return any(own.get("tolerance") for own in result.problem["variables"].values())


def on_tolerances(result: RunView) -> str | None:
    """What was checked of the best design's tolerances or, if it has none and sits on a limit, how to ask."""
    if result.best and (count := len({own.corner for own in result.best.corners})):
        return (
            f"It passed at {count} corner{'s' * (count > 1)} of its tolerances, which the models found worst. That is "
            "no proof for every part."
        )
    names = [
        name
        for name, own in result.problem["variables"].items()
        if own["type"] in ("real", "stepped") and own["low"] != own["high"]
    ]
    is_close = any(own.active and own.simulated for own in result.margins) and len(result._ledger.signs) == 1
    if not (names and is_close) or _has_tolerances(result):
        return None
    ask = f"swarmdist explain {shlex.quote(str(result.run_dir))} --tolerance {names[0]}=1%"
    ask = ask if result.run_dir else f'explain(tolerances={{"{names[0]}": "1%"}})'
    return f"It sits on a limit, so many parts that are made may break that. Ask: {ask}"


def _gain(result: RunView, best: Simulation, start: Simulation) -> str:
    before, after = start.objective or 0.0, best.objective or 0.0
    state = f"{number(before)}{' in one result' * result._ledger.noisy}{_shortfall(result, start)}"
    if best.x == start.x:
        return f"{state}; nothing better was found"
    better = (after > before) == ("maximize" in result.problem)
    change = f"{abs(after / before - 1):.1%}" if before else number(abs(after))
    return f"{state}; the best is {change} {'better' if better else 'worse'}"


def _objectives(result: RunView, simulation: Simulation) -> str:
    errors, units = simulation.errors or {}, result.problem.get("units", {})
    pairs = (simulation.objectives or {}).items()
    return ", ".join(
        with_unit(f"{shorten(text, 50)} = {with_error(value, errors.get(text))}", text, units) for text, value in pairs
    )


def with_error(value: float, error: float | None) -> str:
    """An estimate and its standard error, to the digits that the error leaves."""
    if not error:
        return number(value)
    digits = max(math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)), 0) + 2
    return f"{value:#.{min(digits, 8)}g}".rstrip(".") + f" +/- {error:#.2g}".rstrip(".")


def _signed(result: RunView, simulation: Simulation) -> list[float]:
    return [sign * (simulation.objectives or {})[text] for text, sign in result._ledger.signs.items()]


def _front(result: RunView, origin: str) -> list[tuple[str, str]]:
    """Its size, its ends, and the compromise."""
    front, best = result.front, result.best
    assert best
    values = [_signed(result, member) for member in front]
    ends = (
        min(range(len(front)), key=lambda index: (values[index][axis], values[index])) for axis in range(len(values[0]))
    )
    lines = [f"{_objectives(result, front[end])}  (simulation {front[end].id})" for end in dict.fromkeys(ends)]
    size = f"{len(front):,} design{'s' * (len(front) > 1)}; --json, export and report have them all"
    return [("Front", size), ("Its ends", "\n".join(lines)), ("Compromise", f"{_objectives(result, best)}  ({origin})")]


def _standing(result: RunView, start: Simulation) -> str:
    if not start.feasible:
        return f"{_objectives(result, start)}{_shortfall(result, start)}"
    own, others = _signed(result, start), (_signed(result, member) for member in result.front)
    better = sum(other != own and all(map(operator.le, other, own)) for other in others)
    return f"{_objectives(result, start)}; {f'beaten by {better} of the front' if better else 'nothing beats it'}"


def _margins(margins: list[Margin]) -> str:
    return "\n".join(f"{shorten(margin.constraint)}  ({describe_margin(margin)})" for margin in margins)


def describe_flight(result: RunView, most: int = _MOST_IN_FLIGHT) -> list[str]:
    """A line for each of the oldest simulations in flight."""
    flight, lines = result.in_flight, []
    for own in flight[:most]:
        where = [
            own.pool * (len(result._ledger.pools) > 1) if own.pool else "",
            own.node,
            own.case and shorten(own.case, 30),
        ]
        parts = [
            f"{own.id:<4}",
            f"{duration(own.seconds):>7}",
            *where,
            own.line and f"| {shorten(own.line.strip(), 100)}",
        ]
        lines.append("  ".join(filter(None, parts)))
    return lines + [f"and {len(flight) - most:,} more"] * (len(flight) > most)


def summarise(result: RunView) -> list[tuple[str, str]]:
    """Labelled paragraphs that say how a run stands."""
    counts, signs, noisy = result.counts, result._ledger.signs, result._ledger.noisy
    units, in_all = result.problem.get("units", {}), " that has passed every case" * ("cases" in result.problem)
    rows = [("Stopped" if result.stop != "running" else "State", f"{result.stop}: {result.message}")]
    if flight := describe_flight(result):
        rows.append(("In flight", "\n".join(flight)))
    if (left := result.seconds_left) is not None:
        rows.append(("Time left", f"about {duration(left)}"))
    if best := result.best:
        origin = f"simulation {best.id}" + (f", not simulated here: from {best.source}" if best.source else "")
        if len(signs) > 1:
            rows += _front(result, origin)
        else:
            rows.append(("Best", f"{_objectives(result, best)}  ({origin})"))
        if noisy:
            known = "+/- one standard error" if best.errors else "too few results to give its error"
            own = f"this design has {best.repeats} result{'s' * (best.repeats > 1)}"
            rests = "\nThe estimate and the margins rest on its neighbours' too, and so are surer than its own means."
            rows.append(("Noise", f"an estimate, {known}; {own}{rests * bool(best.errors)}"))
        if start := result.start:
            rows.append(("Start", _standing(result, start) if len(signs) > 1 else _gain(result, best, start)))
        rows.append(("Design", describe_design(best.x, units)))
        if outputs := _outputs(best, signs, units):
            rows.append(("Mean outputs" if noisy else "Outputs", outputs))
        if result.margins:
            rows.append(("Active", _margins([margin for margin in result.margins if margin.active]) or "no constraint"))
        if text := on_tolerances(result):
            rows.append(("Tolerances", text))
        if folder := result.folder(best):
            rows.append(("Its files", str(folder)))
    elif surveyed := surveyed_only(result):
        rows.append(
            ("Results", f"{sum(s.feasible for s in surveyed):,} of {len(surveyed):,} are feasible; export has them")
        )
    else:
        rows.append(("Best", f"none: no feasible design was found{', with 95% confidence' * noisy}{in_all}"))
    miss = result.nearest_miss
    if miss and _has_tolerances(result) and all(own.met for own in miss.margins):
        rows.append(
            ("Blocked by", "the tolerances: no design has passed at its corners yet. Raise the budget, and go on.")
        )
    elif miss:
        rows.append(
            ("Blocked by", miss.blocking or ("its limits together" if noisy else "an objective that is undefined"))
        )
        rows.append(("Nearest miss", describe_design(miss.x, units)))
        rows.append(("It breaks", _margins([margin for margin in miss.margins if not margin.met]) or "no constraint"))
    endings = [f"{n:,} {key.replace('_', ' ')}" for key in (*ENDINGS, "running") if (n := getattr(counts, key))]
    reused = f"; {counts.reused:,} reused" if counts.reused else ""
    rows.append(("Simulations", f"{counts.started:,} started{': ' if endings else ''}{', '.join(endings)}{reused}"))
    spared = f"{counts.rejected:,} rejected, {counts.cached:,} cached, {counts.skipped:,} skipped"
    rows.append(("Spared", f"{spared}; {counts.checked:,} cheap checks"))
    for crossing in result.thresholds:
        when = "not reached"
        if crossing.seconds is not None:
            when = f"after {crossing.finished} finished, {crossing.started} started, {duration(crossing.seconds)}"
        rows.append(("Threshold", f"{number(crossing.value)}: {when}"))
    if len(result.pools) > 1:
        lines = (f"{n}: {p['started']} started, {p['utilization']:.0%} busy" for n, p in result.pools.items())
        rows.append(("Pools", "\n".join(lines)))
    rows.append(("Time", f"{duration(result.seconds)}, workers {result.utilization:.0%} busy"))
    failure = next((s for s in reversed(result.simulations) if s.status in FAILURES), None)
    if failure:
        log = failure.log if result.stop == "failing" else None
        parts = (f"simulation {failure.id}: {failure.cause}", log, result.folder(failure))
        rows.append(("Last failure", "\n".join(str(part) for part in parts if part)))
    if result.run_dir:
        rows.append(("Kept in", f"{result.run_dir}  (seed {result.options.get('seed')})"))
    return rows + [("Warning", text) for text in result.warnings]
