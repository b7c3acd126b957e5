"""An explanation in plain words: what easing a limit would buy, what tolerances do, and what each variable moves."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from swarmdist.analysis.explain import explain
from swarmdist.analysis.explanation import Explanation
from swarmdist.analysis.review import Limit, Review
from swarmdist.errors import InputError, shorten
from swarmdist.problem.designs import flatten
from swarmdist.problem.digits import plus_minus, rounded
from swarmdist.problem.wording import with_unit
from swarmdist.record.view import RunView
from swarmdist.report.answer import Row
from swarmdist.report.summary import checked_corners, toleranceable

_STEP = 0.01  # of a limit, a bound or a variable
_NO_GAIN = 1e-7  # of the objective
_MOST_SENTENCES, _MOST_ROWS, _MOST_COLUMNS, _MOST_PARAMETERS = 10, 16, 6, 12


def explanation_of(run: RunView) -> Explanation:
    """For a design that sits on a limit and has no tolerances of its own, it assumes some."""
    if any(own.active for own in run.margins) and not run.statement.has_tolerances:
        with contextlib.suppress(InputError):  # a range is narrower than that
            return explain(run, dict.fromkeys(toleranceable(run), f"{_STEP:.0%}"))
    return explain(run, {})


def easing(run: RunView, review: Review, limits: list[Limit], explanation: Explanation) -> list[Row]:
    """For each active limit and bound, the most rewarding first."""
    if not run.best or run.best.objective is None:
        return []
    x, standings = flatten(run.best.x), {own.margin.constraint: own.standing for own in limits}
    entries = [
        ("the limit of", own["constraint"], own["price"], *((at.bound, at.unit) if at else (0.0, "")))
        for own in explanation.prices
        for at in [standings.get(own["constraint"])]
    ]
    entries += [
        ("the bound of", name, own["price"], x[name], run.statement.unit(name))
        for own in explanation.bounds
        for name in [own["variable"]]
    ]
    rows, size, sign = [], abs(run.best.objective), run.statement.sign
    for what, name, price, level, unit in entries:
        step = _STEP * abs(level) if level else 1.0
        is_raised, gain = sign * price < 0, abs(price) * step
        amount = with_unit(rounded(float(f"{gain:.2g}")), review.unit(run.statement.objective))
        verb = "falls" if sign > 0 else "rises"
        if gain <= _NO_GAIN * size:
            change, effect = "Easing", " gains nothing."
        elif level:
            eased = with_unit(rounded(level + step * (1 if is_raised else -1)), unit)
            share = f", or {rounded(100 * gain / size, 2)}%" if size else ""
            change = "Raise" if is_raised else "Lower"
            effect = f" by 1%, to {eased}, and the objective {verb} by about {amount}{share}."
        else:
            change = "Raise" if is_raised else "Lower"
            effect = f" a little, and the objective {verb} at a rate of {amount} per {unit or 'unit'}."
        rows.append({"lead": f"{change} {what}", "name": name, "effect": effect, "gain": gain * bool(level)})
    return sorted(rows, key=lambda row: -row["gain"])[:_MOST_SENTENCES]


def on_tolerances(run: RunView, limits: list[Limit], explanation: Explanation) -> Row | None:
    standings, rows = {own.margin.constraint: own.standing for own in limits}, []
    for own in (own for own in explanation.scatter if own["worst"] < 0):
        at = standings.get(own["constraint"])
        excess = with_unit(rounded(float(f"{-own['worst']:.2g}")), at.unit if at else "")
        share = f"About {own['share']:.0%}" if own["share"] >= 0.005 else "Under 1%"
        rows.append({"share": share, "name": own["constraint"], "excess": excess})
    if run.statement.has_tolerances:
        lead = checked_corners(run) or "No simulated limit was near enough for its corners to be checked."
        return {
            "lead": f"The limits above are those of the worst part within the stated tolerances. {lead}",
            "rows": [],
        }
    if not (toleranceable(run) and any(own.active for own in run.margins)) or run.statement.several:
        return None
    lead = "The study states none, and the design sits on a limit. So parts that are made a little off may break it."
    known = {own["constraint"] for own in explanation.scatter}
    unknown = [own.constraint for own in run.margins if own.constraint not in known]
    if rows or not unknown:
        lead += " Suppose that each continuous variable is up to 1% off."
        lead += " By the models, no limit would then be broken." * (not rows)
    return {"lead": lead, "rows": rows[:_MOST_SENTENCES], "unknown": unknown[:_MOST_SENTENCES]}


def sensitivities(run: RunView, limits: list[Limit], explanation: Explanation) -> Row | None:
    """The slopes, in percent for a step of 1%. There is no table unless a limit has some."""
    objective = run.statement.objective
    if not run.best or all(own["of"] == objective for own in explanation.slopes):
        return None
    sizes = {own.margin.constraint: abs(own.standing.bound) for own in limits if own.standing}
    sizes[objective], x, variables = abs(run.best.objective or 0.0), flatten(run.best.x), run.statement.columns()
    columns: dict[str, dict[str, float]] = {}
    for own in explanation.slopes:
        low, high = (float(variables[own["variable"]].value(end)) for end in (0.0, 1.0))
        step = _STEP * (x[own["variable"]] if low > 0 else high - low)
        scale = 100 / sizes[own["of"]] if sizes.get(own["of"]) else 1.0
        columns.setdefault(own["of"], {})[own["variable"]] = own["slope"] * step * scale
    columns = dict(list(columns.items())[:_MOST_COLUMNS])
    weights = {of: _shares(changes) for of, changes in columns.items()}
    names = sorted(x, key=lambda name: -max(own.get(name, -1.0) for own in weights.values()))
    names = [name for name in x if name in names[:_MOST_ROWS] and any(name in own for own in columns.values())]

    def cell(of: str, name: str) -> Row:
        if (change := columns[of].get(name)) is None:
            return {"text": "?", "weight": 0.0, "rises": False}
        text = f"{round(change, 2) + 0:+.2f}%" if sizes.get(of) else f"{change:+.2g}"
        return {
            "text": "0" if text == "+0.00%" or not change else text,
            "weight": weights[of][name],
            "rises": change > 0,
        }

    return {
        "columns": [shorten(of, 40) for of in columns],
        "rows": {name: [cell(of, name) for of in columns] for name in names},
        "all": {own["variable"] for own in explanation.slopes},
        "is_cut": len(x) > _MOST_ROWS,
        "has_plain": not all(map(sizes.get, columns)),
        "has_gaps": any(name not in own for name in names for own in columns.values()),
    }


def _shares(changes: Mapping[str, float]) -> dict[str, float]:
    largest = max(map(abs, changes.values())) or 1.0
    return {name: abs(change) / largest for name, change in changes.items()}


def parameter_rows(run: RunView, explanation: Explanation) -> Iterator[Row]:
    """Each has its correlations with those above it, while they are few enough to fit."""
    pairs: dict[Any, float] = {frozenset(own["variables"]): own["correlation"] for own in explanation.correlations}
    names = [own["variable"] for own in explanation.parameters]
    for place, own in enumerate(explanation.parameters):
        others = names[:place] if pairs and len(names) <= _MOST_PARAMETERS else []
        yield {
            "name": own["variable"],
            "value": plus_minus(own["value"], own["error"]),
            "unit": run.statement.unit(own["variable"]),
            "share": f"{rounded(100 * own['error'] / abs(own['value']), 2)}%" if own["error"] and own["value"] else "",
            "correlations": [pairs.get(frozenset((own["variable"], other))) for other in others],
        }
