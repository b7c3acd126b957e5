"""An explanation in plain words: what easing a limit would buy, what tolerances do, and how sure a fit is."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from swarmdist.analysis.explain import explain
from swarmdist.analysis.explanation import Explanation
from swarmdist.analysis.review import Limit, Review
from swarmdist.errors import InputError
from swarmdist.problem.designs import flatten
from swarmdist.problem.digits import estimate, plus_minus, rounded
from swarmdist.problem.wording import with_unit
from swarmdist.record.view import RunView
from swarmdist.report.answer import Row
from swarmdist.report.summary import checked_corners, toleranceable

_STEP = 0.01  # of a limit or a bound, by which it is eased. The sentences call it 1%
_ASSUMED_TOLERANCE = "1%"
_NO_GAIN = 1e-7  # of the objective
_UNSEEN = 0.01  # of a price: a smaller error does not show in two digits
_MOST_SENTENCES = 10
_MOST_CORRELATED = 12  # parameters whose correlations fit on the page


class _PricedLimit(NamedTuple):
    kind: str  # "limit" or "bound"
    name: str
    price: float
    error: float
    level: float  # where it stands; 0 if that is not known
    unit: str


def explanation_of(run: RunView) -> Explanation:
    """The run's explanation. For a design that sits on a limit and has no tolerances of its own, it assumes some."""
    if _sits_on_a_limit(run) and not run.statement.has_tolerances:
        with contextlib.suppress(InputError):  # a range is narrower than that
            return explain(run, dict.fromkeys(toleranceable(run), _ASSUMED_TOLERANCE))
    return explain(run, {})


def _sits_on_a_limit(run: RunView) -> bool:
    return any(margin.active for margin in run.recorded_margins)


def _two_digits(value: float, unit: str) -> str:
    return with_unit(rounded(float(f"{value:.2g}")), unit)


def easing(run: RunView, review: Review, limits: list[Limit], explanation: Explanation) -> list[Row]:
    """A sentence on what easing each active limit and bound would buy, the most rewarding first."""
    if not run.best or run.best.objective is None:
        return []
    standings = {limit.margin.constraint: limit.standing for limit in limits}
    priced = []
    for entry in explanation.prices:
        label = entry["constraint"]
        standing = standings.get(label)
        if standing:
            priced.append(_PricedLimit("limit", label, entry["price"], entry["error"], standing.bound, standing.unit))
        else:
            priced.append(_PricedLimit("limit", label, entry["price"], entry["error"], 0.0, ""))
    x = flatten(run.best.x)
    for entry in explanation.bounds:
        name = entry["variable"]
        priced.append(_PricedLimit("bound", name, entry["price"], entry["error"], x[name], run.statement.unit(name)))

    unit = review.unit(run.statement.objective)
    rows = [_easing_row(limit, abs(run.best.objective), run.statement.sign, unit) for limit in priced]
    return sorted(rows, key=lambda row: -row["gain"])[:_MOST_SENTENCES]


def _easing_row(limit: _PricedLimit, objective_size: float, sign: float, objective_unit: str) -> Row:
    """The sentence on one limit. A level of 0 has no 1%, so its sentence gives a rate, and it is ranked last."""
    step = _STEP * abs(limit.level) if limit.level else 1.0
    gain = abs(limit.price) * step
    is_raised = sign * limit.price < 0
    action = "Raise" if is_raised else "Lower"
    improves = "falls" if sign > 0 else "rises"
    amount = _two_digits(gain, objective_unit)
    if limit.error > _UNSEEN * abs(limit.price):
        amount = with_unit(estimate(gain, limit.error * step), objective_unit)
    if gain <= _NO_GAIN * objective_size or abs(limit.price) < limit.error:
        action = "Easing"
        effect = " gains nothing."
    elif limit.level:
        eased = limit.level + step if is_raised else limit.level - step
        if objective_size:
            amount += f", or {rounded(100 * gain / objective_size, 2)}%"
        effect = f" by 1%, to {with_unit(rounded(eased), limit.unit)}, and the objective {improves} by about {amount}."
    else:
        effect = f" a little, and the objective {improves} at a rate of {amount} per {limit.unit or 'unit'}."
    return {
        "lead": f"{action} the {limit.kind} of",
        "name": limit.name,
        "effect": effect,
        "gain": gain if limit.level else 0.0,
    }


def on_tolerances(run: RunView, limits: list[Limit], explanation: Explanation) -> Row | None:
    """The section on what the stated tolerances, or the assumed ones, do. None if there is nothing to say."""
    if run.statement.has_tolerances:
        checked = checked_corners(run) or "No simulated limit was near enough for its corners to be checked."
        lead = f"The limits above are those of the worst part within the stated tolerances. {checked}"
        return {"lead": lead, "rows": [], "unknown": []}
    if run.statement.several or not toleranceable(run) or not _sits_on_a_limit(run):
        return None
    broken = list(_broken_limits(limits, explanation))
    known = {entry["constraint"] for entry in explanation.scatter}
    unknown = [margin.constraint for margin in run.recorded_margins if margin.constraint not in known]
    lead = "The study states none, and the design sits on a limit. So parts that are made a little off may break it."
    if broken or not unknown:
        lead += f" Suppose that each continuous variable is up to {_ASSUMED_TOLERANCE} off."
    if not broken and not unknown:
        lead += " By the models, no limit would then be broken."
    return {"lead": lead, "rows": broken[:_MOST_SENTENCES], "unknown": unknown[:_MOST_SENTENCES]}


def _broken_limits(limits: list[Limit], explanation: Explanation) -> Iterator[Row]:
    """A row for each limit that some parts would break."""
    standings = {limit.margin.constraint: limit.standing for limit in limits}
    for entry in explanation.scatter:
        if entry["worst"] < 0:
            standing = standings.get(entry["constraint"])
            yield {
                "share": f"About {entry['share']:.0%}" if entry["share"] >= 0.005 else "Under 1%",
                "name": entry["constraint"],
                "excess": _two_digits(-entry["worst"], standing.unit if standing else ""),
            }


def parameter_rows(run: RunView, explanation: Explanation) -> Iterator[Row]:
    """A row for each parameter of a fit. It has its correlations with those above it, if they are few enough to fit."""
    correlations = {frozenset(entry["variables"]): entry["correlation"] for entry in explanation.correlations}
    names = [entry["variable"] for entry in explanation.parameters]
    shows_correlations = bool(correlations) and len(names) <= _MOST_CORRELATED
    for index, entry in enumerate(explanation.parameters):
        name = entry["variable"]
        share = ""
        if entry["error"] and entry["value"]:
            share = f"{rounded(100 * entry['error'] / abs(entry['value']), 2)}%"
        above = names[:index] if shows_correlations else []
        yield {
            "name": name,
            "value": plus_minus(entry["value"], entry["error"]),
            "unit": run.statement.unit(name),
            "share": share,
            "correlations": [correlations.get(frozenset((name, other))) for other in above],
        }
