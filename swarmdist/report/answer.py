"""The report's first part, as rows of text: what was found, beside the baseline."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from swarmdist.analysis.review import Limit, Review, Standing
from swarmdist.errors import counted
from swarmdist.problem.designs import flatten
from swarmdist.problem.digits import percent, plus_minus, rounded, span
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.variables import Variable
from swarmdist.problem.wording import with_unit
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, surveyed_only
from swarmdist.report.charts import thin

Row = dict[str, Any]  # what a template shows of one thing

MOST_CURVES = 6  # whose RMS errors are among the headlines
_DESIGN_DIGITS = 5
_SYMBOLS = {"<=": "≤", ">=": "≥", "==": "="}
_AT_BOUND = 1e-6  # of the range
_SAME_VALUE = 1e-3  # of the range: an alternative's value that differs by less is not named
_MOST_MEMBERS = 24  # of a front, in its table
_MOST_COLUMNS = 12  # of variables, in that table
_MOST_OUTPUTS = 40


def objectives_of(run: RunView, result: Simulation) -> dict[str, float]:
    """A result's objectives by expression, whether the run has one or several."""
    if result.objectives:
        return result.objectives
    if result.objective is None:
        return {}
    return {run.statement.objective: result.objective}


def signed_objectives(run: RunView, result: Simulation) -> list[float]:
    """A result's objectives, each with the sign that makes less better."""
    objectives = objectives_of(run, result)
    return [sign * objectives[text] for text, sign in run.statement.signs.items()]


def error_of(result: Simulation, objective: str) -> float | None:
    """The standard error of an objective, if it is an estimate."""
    return (result.errors or {}).get(objective)


# The headlines and the verdict


def headlines(run: RunView, review: Review) -> Iterator[Row]:
    """A row for each objective of the best design, with what it gains. A fit's RMS errors come first."""
    if run.best is None:
        return
    curves = review.curves()[:MOST_CURVES]
    for curve in curves:
        yield {
            "name": f"RMS error of {curve.title}",
            "value": rounded(curve.rms, 3),
            "unit": curve.unit,
            "gain": f"over {len(curve.x):,} measured points",
            "is_main": True,
        }
    baseline = objectives_of(run, run.start) if run.start else {}
    for text, value in objectives_of(run, run.best).items():
        unit = review.unit(text)
        yield {
            "name": text,
            "value": plus_minus(value, error_of(run.best, text)),
            "unit": unit,
            "gain": _gain(value, baseline.get(text), unit),
            "is_main": not curves,
        }


def _gain(value: float, before: float | None, unit: str) -> str:
    if before is None:
        return ""
    baseline = f"the baseline, at {with_unit(rounded(before), unit)}"
    if value == before:
        return f"the same as {baseline}"
    more = "more" if value > before else "less"
    if before == 0:
        return f"{more} than {baseline}"
    return f"{abs(value / before - 1):.1%} {more} than {baseline}"


def verdict(run: RunView, limits: list[Limit]) -> str:
    """Whether the design holds, in a sentence or two."""
    best = run.best
    if best is None:
        return _verdict_without_best(run)
    sentences = []
    if run.statement.several:
        sentences.append(f"This is the compromise among {len(run.front):,} designs on the front.")
    if limits:
        sentences.append(_meets_its_limits(run, limits))
    if best.errors:
        sentences.append(f"The ± is one standard error. The design has {counted(best.repeats, 'result')} of its own.")
    if best.source:
        sentences.append(f"It was not simulated here: its result is from {best.source}.")
    if run.start and run.start.violation:
        sentences.append("The baseline breaks a limit.")
    return " ".join(sentences)


def unchecked_results(run: RunView) -> list[Simulation]:
    """While there is no best: the results that meet every limit, and lack only a pass at their corners."""
    miss = run.nearest_miss
    if not (miss and run.statement.has_tolerances and all(margin.met for margin in miss.margins)):
        return []
    return [result for result in run.results if result.violation is None and result.objective is not None]


def _verdict_without_best(run: RunView) -> str:
    if run.ledger.verdicts.disputes:
        return "No design is recommended, since the simulator's results cannot be relied on."
    surveyed = surveyed_only(run)
    if surveyed:
        feasible = sum(result.feasible for result in surveyed)
        return f"Of {len(surveyed):,} designs, {feasible:,} meet every limit."
    unchecked = unchecked_results(run)
    if unchecked:
        return f"{counted(len(unchecked), 'design')} met every limit, but none has passed at its corners yet."
    if run.statement.noisy:
        return "No design was found that meets every limit, with 95% confidence."
    return "No design was found that meets every limit."


def _meets_its_limits(run: RunView, limits: list[Limit]) -> str:
    count = len(limits)
    sentence = "It meets " + {1: "its limit", 2: "both limits"}.get(count, f"all {count:,} limits")
    if run.statement.cases:
        sentence += f" in all {len(run.statement.cases):,} cases"
    if run.statement.noisy:
        sentence += ", with about 95% confidence"
    active = sum(limit.margin.active for limit in limits)
    if active == count:
        sentence += ", and sits on " + {1: "it", 2: "both"}.get(count, "all of them")
    elif active:
        sentence += f", and sits on {active:,} of them"
    return f"{sentence}."


# The design and its outputs


def design_rows(run: RunView) -> Iterator[Row]:
    """A row for each variable of the best design, or of the nearest miss."""
    found = run.best or run.nearest_miss
    if found is None:
        return
    variables = run.statement.columns()
    baseline = flatten(run.start.x) if run.start else {}
    for name, value in flatten(found.x).items():
        yield {
            "name": name,
            "value": rounded(value, _DESIGN_DIGITS),
            "before": rounded(baseline[name], _DESIGN_DIGITS) if baseline else "",
            "tolerance": _tolerance(variables[name]),
            "unit": run.statement.unit(name),
            **_place_in_range(value, variables[name]),
        }


def _place_in_range(value: Any, variable: Variable) -> Row:
    """Where a value lies in its range, as a share, and which bound it touches. A mere choice has its `choices`."""
    is_binary = variable.is_integer and not variable.is_range
    if is_binary or not variable.is_ordered:
        return {"share": None, "choices": variable.options}
    share = variable.coordinate(value) or 0.0
    if variable.levels:  # from the middle of the level's cell, to a scale whose ends are the first and the last level
        share = int(share * variable.levels) / max(variable.levels - 1, 1)
    low = variable.value(0.0)
    high = variable.value(1.0)
    touches = ""
    if low == high:
        touches = "fixed"
    elif share <= _AT_BOUND:
        touches = "at lower bound"
    elif share >= 1 - _AT_BOUND:
        touches = "at upper bound"
    return {"share": share, "touches": touches, "low": rounded(low), "high": rounded(high)}


def _tolerance(variable: Variable) -> str:
    amount, share = variable.widths
    if share:
        return f"± {rounded(100 * share)}%"
    return f"± {rounded(amount)}" if amount else ""


def differences(run: RunView, result: Simulation) -> str:
    """The values in which a result differs from the best design: its levels first, and then by how far they are."""
    assert run.best is not None
    variables = run.statement.columns()
    best = flatten(run.best.x)
    x = flatten(result.x)

    def distance(name: str) -> float:
        variable = variables[name]
        apart = abs((variable.coordinate(x[name]) or 0.0) - (variable.coordinate(best[name]) or 0.0))
        return 1.0 if apart and variable.levels else apart

    names = sorted((name for name in x if distance(name) > _SAME_VALUE), key=distance, reverse=True)
    return ", ".join(f"{name} = {rounded(x[name])}" for name in names)


def alternative_rows(run: RunView, alternatives: list[Simulation]) -> Iterator[Row]:
    best = run.best.objective if run.best else None
    for result in alternatives:
        objective = result.objective or 0.0
        yield {
            "id": result.id,
            "value": rounded(objective, _DESIGN_DIGITS),
            "behind": percent(abs(objective / best - 1)) if best else "",
            "differences": differences(run, result),
        }


def output_rows(run: RunView, review: Review) -> Iterator[Row]:
    """A row for each quantity of the reviewed design."""
    if review.result is None:
        return
    baseline = review.quantities(run.start) if run.start else {}
    for name, values in list(review.quantities(review.result).items())[:_MOST_OUTPUTS]:
        yield {
            "name": name,
            "value": span(values),
            "before": span(baseline[name]) if name in baseline else "",
            "count": max(map(np.size, values)),
            "unit": run.statement.units.get(name, ""),
        }


# The limits


def limit_rows(run: RunView, review: Review, limits: list[Limit]) -> Iterator[Row]:
    """A row for each limit, beside its use by the baseline."""
    blocking = run.nearest_miss.blocking if run.nearest_miss else None
    baseline = review.limits(run.start) if run.start else []
    for index, limit in sorted(enumerate(limits), key=lambda pair: pair[1].slack):
        margin = limit.margin
        yield {
            "name": margin.constraint,
            "rule": limit.rule if limit.rule != margin.constraint else None,
            **_value_and_bound(limit),
            "before": _use_or_value(baseline[index].standing) if baseline else "",
            "element": margin.element,
            "case": margin.case,
            "state": _state(margin, blocking),
        }


def _value_and_bound(limit: Limit) -> Row:
    standing = limit.standing
    if standing is None:
        room = limit.margin.margin
        value = "undefined" if room is None else f"margin {rounded(room, 3)}"
        return {"value": value, "bound": "", "use": "", "share": None}
    return {
        "value": plus_minus(standing.value, error)
        if (error := limit.margin.error)
        else rounded(standing.value, _DESIGN_DIGITS),
        "bound": with_unit(f"{_SYMBOLS[standing.symbol]} {rounded(standing.bound, _DESIGN_DIGITS)}", standing.unit),
        "use": "" if standing.use is None else percent(standing.use),
        "share": standing.use,
    }


def _use_or_value(standing: Standing | None) -> str:
    if standing is None:
        return ""
    return rounded(standing.value) if standing.use is None else percent(standing.use)


def _state(margin: Margin, blocking: str | None) -> str:
    if margin.met:
        return "active" if margin.active else ""
    return "blocks" if margin.constraint == blocking else "broken"


def case_table(run: RunView, review: Review) -> Row | None:
    """The use of each limit in each case or, where it has none, its value. None without such limits."""
    cells = {}
    worst = {}
    for label, standings in review.standings_by_case().items():
        cells[label] = {case: _use_or_value(standing) for case, standing in standings.items()}
        worst[label] = _worst_case(standings)
    if not cells:
        return None
    return {"cells": cells, "worst": worst, "cases": list(run.statement.cases)}


def _worst_case(standings: Mapping[str, Standing | None]) -> str:
    """The case with the least room. One in which the limit is undefined has less than any other."""
    rooms = {case: standing.margin if standing else -math.inf for case, standing in standings.items()}
    return min(rooms, key=lambda case: rooms[case])


# The front


def ends_of_front(run: RunView) -> list[Simulation]:
    """The best member in each objective. The other objectives break a tie."""
    front = run.front
    values = [signed_objectives(run, member) for member in front]
    ends = []
    for objective in range(len(run.statement.signs)):
        keys = [(row[objective], row) for row in values]
        ends.append(keys.index(min(keys)))
    return [front[index] for index in dict.fromkeys(ends)]


def shown_members(run: RunView) -> list[Simulation]:
    """An even choice of the front's members, with its ends and the compromise."""
    front = run.front
    kept = {member.id for member in (*thin(front, _MOST_MEMBERS), *ends_of_front(run))}
    if run.best:
        kept.add(run.best.id)
    return [member for member in front if member.id in kept]


def front_table(run: RunView, review: Review) -> Row | None:
    """The objectives and the designs of the members that are shown. None for a run without a front."""
    if not (run.best and run.statement.several):
        return None
    members = shown_members(run)
    names = list(flatten(run.best.x))
    return {
        "objectives": [_heading(text, review.unit(text)) for text in run.statement.signs],
        "variables": [_heading(name, run.statement.unit(name)) for name in names[:_MOST_COLUMNS]],
        "rows": [_member_row(run, member, is_best=member.id == run.best.id) for member in members],
        "is_cut": len(members) < len(run.front) or len(names) > _MOST_COLUMNS,
    }


def _heading(text: str, unit: str) -> str:
    return f"{text} [{unit}]" if unit else text


def _member_row(run: RunView, member: Simulation, is_best: bool) -> Row:
    return {
        "id": member.id,
        "is_best": is_best,
        "objectives": [plus_minus(value, error_of(member, text)) for text, value in objectives_of(run, member).items()],
        "x": [rounded(value) for value in flatten(member.x).values()][:_MOST_COLUMNS],
    }
