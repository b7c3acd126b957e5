"""A result in words, for terminals, logs and notebooks."""

import operator
import shlex
from collections.abc import Iterator

from swarmdist.analysis.review import Limit, Review
from swarmdist.errors import counted, shorten
from swarmdist.problem.digits import percent, rounded, span
from swarmdist.problem.evaluator import describe_margin, describe_place
from swarmdist.problem.simulator import ENDINGS, FAILURES
from swarmdist.problem.wording import describe_design, describe_values, duration, number, with_error, with_unit
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, surveyed_only
from swarmdist.report.answer import MOST_CURVES, ends_of_front, signed_objectives

_MOST_IN_FLIGHT, _MOST_LIMITS = 12, 8
_AGAINST = {"<=": "of", ">=": "against", "==": "against"}


def _outputs(result: RunView, review: Review, best: Simulation) -> str:
    """With cases, each is its range over them."""
    values = {name: own[0] if len(own) == 1 else span(own, 6) for name, own in review.quantities(best).items()}
    texts, count = describe_values(values, result.statement.units), len(result.statement.cases)
    return f"{texts}\nover {count:,} cases; --json and report have each" if count and texts else texts


def _limit(limit: Limit) -> str:
    margin, own = limit.margin, limit.standing
    if own is None:
        return f"{shorten(margin.constraint)}  ({describe_margin(margin)})"
    value = with_unit(f"{rounded(own.value, 6)} {_AGAINST[own.symbol]} {rounded(own.bound, 6)}", own.unit)
    parts = [value, *([] if own.use is None else [percent(own.use)])]
    parts += [] if margin.met else [f"broken by {-(margin.margin or 0.0):.4g}"]
    return f"{shorten(margin.constraint)}  ({', '.join(parts)}{describe_place(margin)})"


def _limits(limits: list[Limit], most: int | None = None) -> str:
    rest = [f"and {len(limits) - most:,} more; report has them"] if most and len(limits) > most else []
    return "\n".join([*map(_limit, limits[:most]), *rest])


def _shortfall(result: RunView, start: Simulation) -> str:
    is_open = start.violation is None and result.statement.has_tolerances
    return "" if start.feasible else ", and not checked at its corners" if is_open else ", and not feasible"


def toleranceable(result: RunView) -> list[str]:
    """The variables that could be given a tolerance."""
    variables = result.statement.variables.items()
    return [name for name, own in variables if own["type"] in ("real", "stepped") and own["low"] != own["high"]]


def checked_corners(result: RunView) -> str | None:
    if not (result.best and (count := len({own.corner for own in result.best.corners}))):
        return None
    return (
        f"It passed at {counted(count, 'corner')} of its tolerances, which the models found worst. That is no "
        "proof for every part."
    )


def _on_tolerances(result: RunView) -> str | None:
    """What was checked of the best design's tolerances or, if it has none and sits on a limit, how to ask."""
    is_close = any(own.active and own.simulated for own in result.margins) and not result.statement.several
    if not ((names := toleranceable(result)) and is_close) or result.statement.has_tolerances:
        return checked_corners(result)
    ask = f"swarmdist explain {shlex.quote(str(result.run_dir))} --tolerance {names[0]}=1%"
    ask = ask if result.lasting_folder else f'explain(tolerances={{"{names[0]}": "1%"}})'
    return f"It sits on a limit, which parts that are made a little off may break. Ask: {ask}"


def _gain(result: RunView, review: Review, best: Simulation, start: Simulation) -> str:
    before, after = start.objective or 0.0, best.objective or 0.0
    value = with_unit(number(before), review.unit(result.statement.objective))
    state = f"{value}{' in one result' * result.statement.noisy}{_shortfall(result, start)}"
    if best.x == start.x:
        return f"{state}; nothing better was found"
    better = (after > before) == (result.statement.sign < 0)
    change = f"{abs(after / before - 1):.1%}" if before else number(abs(after))
    return f"{state}; the best is {change} {'better' if better else 'worse'}"


def _objectives(review: Review, simulation: Simulation) -> str:
    errors, pairs = simulation.errors or {}, (simulation.objectives or {}).items()
    return ", ".join(
        with_unit(f"{shorten(text, 50)} = {with_error(value, errors.get(text))}", review.unit(text))
        for text, value in pairs
    )


def _front(result: RunView, review: Review, origin: str) -> list[tuple[str, str]]:
    """Its size, its ends, and the compromise."""
    front, best = result.front, result.best
    assert best
    lines = [f"{_objectives(review, end)}  (simulation {end.id})" for end in ends_of_front(result)]
    size = f"{counted(len(front), 'design')}; --json, export and report have them all"
    return [("Front", size), ("Its ends", "\n".join(lines)), ("Compromise", f"{_objectives(review, best)}  ({origin})")]


def _standing(result: RunView, review: Review, start: Simulation) -> str:
    if not start.feasible:
        return f"{_objectives(review, start)}{_shortfall(result, start)}"
    own, others = signed_objectives(result, start), (signed_objectives(result, member) for member in result.front)
    better = sum(other != own and all(map(operator.le, other, own)) for other in others)
    return f"{_objectives(review, start)}; {f'beaten by {better} of the front' if better else 'nothing beats it'}"


def describe_flight(result: RunView, most: int = _MOST_IN_FLIGHT) -> list[str]:
    """A line for each of the oldest simulations in flight."""
    flight, lines = result.in_flight, []
    for own in flight[:most]:
        where = [
            own.pool * (len(result.pools) > 1) if own.pool else "",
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
    """Labelled paragraphs, in the report's order: the answer, its warnings and limits, and then the search."""
    review, is_live = Review(result), result.stop == "running"
    return [
        *(_progress(result) if is_live else ()),
        *_answer(result, review),
        *(("Warning", text) for text in result.warnings),
        *_held(result, review),
        *([] if is_live else [("Stopped", f"{result.stop}: {result.message}")]),
        *_search(result),
    ]


def _progress(result: RunView) -> Iterator[tuple[str, str]]:
    yield "State", f"{result.stop}: {result.message}"
    if flight := describe_flight(result):
        yield "In flight", "\n".join(flight)
    if (left := result.seconds_left) is not None:
        yield "Time left", f"about {duration(left)}"


def _answer(result: RunView, review: Review) -> Iterator[tuple[str, str]]:
    best, stated = result.best, result.statement
    if best is None:
        surveyed, in_all = surveyed_only(result), " that has passed every case" * bool(stated.cases)
        if surveyed:
            yield "Results", f"{sum(s.feasible for s in surveyed):,} of {len(surveyed):,} are feasible; export has them"
        else:
            yield "Best", f"none: no feasible design was found{', with 95% confidence' * stated.noisy}{in_all}"
        return
    origin = f"simulation {best.id}" + (f", not simulated here: from {best.source}" if best.source else "")
    if stated.several:
        yield from _front(result, review, origin)
    else:
        yield "Best", f"{_objectives(review, best)}  ({origin})"
    if curves := review.curves()[:MOST_CURVES]:
        yield "RMS error", "\n".join(f"{own.title}: {with_unit(rounded(own.rms, 3), own.unit)}" for own in curves)
    if stated.noisy:
        known = "+/- one standard error" if best.errors else "too few results to give its error"
        own = f"this design has {counted(best.repeats, 'result')}"
        rests = "\nThe estimate and the limits rest on its neighbours' too, and so are surer than its own means."
        yield "Noise", f"an estimate, {known}; {own}{rests * bool(best.errors)}"
    if start := result.start:
        yield "Start", _standing(result, review, start) if stated.several else _gain(result, review, best, start)
    yield "Design", describe_design(best.x, stated.units)
    if outputs := _outputs(result, review, best):
        yield "Mean outputs" if stated.noisy else "Outputs", outputs


def _held(result: RunView, review: Review) -> Iterator[tuple[str, str]]:
    """How the design stands in its limits."""
    miss, stated, limits = result.nearest_miss, result.statement, review.limits()
    if miss and stated.has_tolerances and all(own.met for own in miss.margins):
        yield "Blocked by", "the tolerances: no design has passed at its corners yet. Raise the budget, and go on."
    elif miss:
        yield (
            "Blocked by",
            miss.blocking or ("its limits together" if stated.noisy else "an objective that is undefined"),
        )
        yield "Nearest miss", describe_design(miss.x, stated.units)
        yield "It breaks", _limits([own for own in limits if not own.margin.met]) or "no constraint"
    elif result.best:
        active = _limits([own for own in limits if own.margin.active])
        texts = {
            "Active": active or "no constraint" * bool(limits),
            "With room": _limits([own for own in limits if not own.margin.active], _MOST_LIMITS),
            "Tolerances": _on_tolerances(result),
            "Its files": result.folder(result.best),
        }
        yield from ((label, str(text)) for label, text in texts.items() if text)


def _search(result: RunView) -> list[tuple[str, str]]:
    counts, rows = result.counts, []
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
        lifetime = "" if result.lasting_folder else "; only until this program ends, since the run was quick"
        rows.append(("Kept in", f"{result.run_dir}  (seed {result.options.get('seed')}{lifetime})"))
    return rows
