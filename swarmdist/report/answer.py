"""The report's first part, as rows of text: what was found, beside the design in service."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmdist.analysis.review import Limit, Review, Standing
from swarmdist.errors import counted
from swarmdist.problem.designs import flatten
from swarmdist.problem.digits import percent, plus_minus, rounded, span
from swarmdist.problem.variables import Variable
from swarmdist.problem.wording import with_unit
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, surveyed_only
from swarmdist.report.charts import thin

Row = dict[str, Any]

DESIGN_DIGITS, MOST_CURVES = 5, 6  # the latter among the headlines
SYMBOLS = {"<=": "≤", ">=": "≥", "==": "="}
_AT_BOUND = 1e-6  # of the range
_MOST_MEMBERS, _MOST_COLUMNS, _MOST_OUTPUTS = 24, 12, 40


def objectives_of(run: RunView, result: Simulation) -> dict[str, float]:
    return result.objectives or ({} if result.objective is None else {run.statement.objective: result.objective})


def signed_objectives(run: RunView, result: Simulation) -> list[float]:
    """Each with the sign that makes less better."""
    return [sign * objectives_of(run, result)[text] for text, sign in run.statement.signs.items()]


def ends_of_front(run: RunView) -> list[Simulation]:
    """The best member in each objective. The other objectives break a tie."""
    front = run.front
    values = [signed_objectives(run, member) for member in front]
    axes = range(len(run.statement.signs))
    ends = (min(range(len(front)), key=lambda index: (values[index][axis], values[index])) for axis in axes)
    return [front[end] for end in dict.fromkeys(ends)]


def headlines(run: RunView, review: Review) -> Iterator[Row]:
    """Each objective of the best design, and what it gains. A fit's RMS errors come first."""
    best, start = run.best, run.start
    for curve in (curves := review.curves()[:MOST_CURVES]):
        name, points = f"RMS error of {curve.title}", f"over {len(curve.x):,} measured points"
        yield {"name": name, "value": rounded(curve.rms, 3), "unit": curve.unit, "gain": points, "is_main": True}
    for text, value in objectives_of(run, best).items() if best else ():
        before = objectives_of(run, start).get(text) if start else None
        error = (best.errors or {}).get(text) if best else None
        gain = ""
        if before is not None:
            gain = f"{abs(value / before - 1):.1%} " if before else ""
            gain = f"{gain}{'more' if value > before else 'less'} than" if value != before else "the same as"
            gain += f" the design in service, at {with_unit(rounded(before), review.unit(text))}"
        figures = {"value": plus_minus(value, error), "unit": review.unit(text), "gain": gain}
        yield {"name": text, **figures, "is_main": not curves}


def verdict(run: RunView, limits: list[Limit]) -> str:
    """Whether the design holds, in a sentence or two."""
    stated, start = run.statement, run.start
    if not run.best:
        if surveyed := surveyed_only(run):
            return f"Of {len(surveyed):,} designs, {sum(own.feasible for own in surveyed):,} meet every limit."
        return f"No design was found that meets every limit{', with 95% confidence' * stated.noisy}."
    active, count = sum(own.margin.active for own in limits), len(limits)
    where = f" in all {len(stated.cases):,} cases" * bool(stated.cases) + ", with about 95% confidence" * stated.noisy
    held = "its limit" if count == 1 else "both limits" if count == 2 else f"all {count:,} limits"
    on = {1: "it", 2: "both"}.get(count, "all of them") if active == count else f"{active:,} of them"
    sentences = [f"This is the compromise among {len(run.front):,} designs on the front."] * stated.several
    sentences += [f"It meets {held}{where}{f', and sits on {on}' * bool(active)}."] * bool(count)
    if run.best.errors:
        sentences.append(
            f"The ± is one standard error. The design has {counted(run.best.repeats, 'result')} of its own."
        )
    if run.best.source:
        sentences.append(f"It was not simulated here: its result is from {run.best.source}.")
    if start and start.violation:
        sentences.append("The design in service breaks a limit.")
    return " ".join(sentences)


def design_rows(run: RunView) -> Iterator[Row]:
    found = run.best or run.nearest_miss
    variables, before = run.statement.columns(), flatten(run.start.x) if run.start else {}
    for name, value in flatten(found.x).items() if found else ():
        yield {
            "name": name,
            "value": rounded(value, DESIGN_DIGITS),
            "before": rounded(before[name], DESIGN_DIGITS) if before else "",
            "unit": run.statement.unit(name),
            **_placed(value, variables[name]),
        }


def _placed(value: Any, variable: Variable) -> Row:
    """Where a value lies in its range, and which bound it touches."""
    if (described := variable.describe())["type"] in ("categorical", "binary"):
        return {"share": None, "choices": described.get("choices", [False, True])}
    share = variable.coordinate(value) or 0.0
    if variable.levels:
        share = int(share * variable.levels) / max(variable.levels - 1, 1)
    low, high = variable.value(0.0), variable.value(1.0)
    touches = "at lower bound" if share <= _AT_BOUND else "at upper bound" if share >= 1 - _AT_BOUND else ""
    return {"share": share, "touches": "fixed" if low == high else touches, "low": rounded(low), "high": rounded(high)}


def output_rows(run: RunView, review: Review) -> Iterator[Row]:
    before = review.quantities(run.start) if run.start else {}
    for name, values in list(review.quantities(review.result).items())[:_MOST_OUTPUTS] if review.result else ():
        yield {
            "name": name,
            "value": span(values),
            "before": span(before[name]) if name in before else "",
            "count": max(map(np.size, values)),
            "unit": run.statement.units.get(name, ""),
        }


def _use(standing: Standing | None) -> str:
    return percent(standing.use) if standing and standing.use is not None else ""


def limit_rows(run: RunView, review: Review, limits: list[Limit]) -> Iterator[Row]:
    miss, before = run.nearest_miss, review.limits(run.start) if run.start else [None] * len(limits)
    for limit, former in zip(limits, before, strict=True):
        margin, own, earlier = limit.margin, limit.standing, former.standing if former else None
        state = "blocks" if miss and miss.blocking == margin.constraint else "broken"
        bare_margin = "undefined" if margin.margin is None else f"margin {rounded(margin.margin, 3)}"
        yield {
            "name": margin.constraint,
            "rule": limit.rule if limit.rule != margin.constraint else None,
            "value": rounded(own.value, DESIGN_DIGITS) if own else bare_margin,
            "bound": with_unit(f"{SYMBOLS[own.symbol]} {rounded(own.bound, DESIGN_DIGITS)}", own.unit) if own else "",
            "use": _use(own),
            "share": own and own.use,
            "before": _use(earlier) or (rounded(earlier.value) if earlier else ""),
            "element": margin.element,
            "case": margin.case,
            "state": state if not margin.met else "active" if margin.active else "",
        }


def case_table(run: RunView, review: Review) -> Row | None:
    """The use of each limit in each case or, where it has none, its value."""
    columns = review.standings_by_case()
    cells = {
        label: {case: _use(own) or (rounded(own.value) if own else "") for case, own in standings.items()}
        for label, standings in columns.items()
    }
    worst = {
        label: min(standings, key=lambda case: own.margin if (own := standings[case]) else -np.inf)
        for label, standings in columns.items()
    }
    return {"cells": cells, "worst": worst, "cases": list(run.statement.cases)} if columns else None


def front_table(run: RunView, review: Review) -> Row | None:
    """An even choice of members, with the ends and the compromise."""
    if not (run.best and run.statement.several):
        return None
    members = shown_members(run)
    names = list(flatten(run.best.x))

    def heading(text: str, unit: str) -> str:
        return f"{text} [{unit}]" if unit else text

    return {
        "objectives": [heading(text, review.unit(text)) for text in run.statement.signs],
        "variables": [heading(name, run.statement.unit(name)) for name in names][:_MOST_COLUMNS],
        "rows": [
            {
                "id": own.id,
                "is_best": own.id == run.best.id,
                "objectives": [plus_minus(v, (own.errors or {}).get(k)) for k, v in objectives_of(run, own).items()],
                "x": [rounded(value) for value in flatten(own.x).values()][:_MOST_COLUMNS],
            }
            for own in members
        ],
        "is_cut": len(members) < len(run.front) or len(names) > _MOST_COLUMNS,
    }


def shown_members(run: RunView) -> list[Simulation]:
    front = run.front
    kept = {own.id for own in (*thin(front, _MOST_MEMBERS), *ends_of_front(run), *filter(None, [run.best]))}
    return [own for own in front if own.id in kept]
