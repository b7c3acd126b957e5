"""Explaining a run from its recorded results alone."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from swarmdist.analysis.curves import curves
from swarmdist.analysis.effects import effects
from swarmdist.analysis.explanation import Explanation
from swarmdist.analysis.misfit import Misfit
from swarmdist.analysis.neighbourhood import Neighbourhood, UnsupportedError, Zoom
from swarmdist.analysis.prices import prices
from swarmdist.analysis.scatter import scatter_of, with_tolerances
from swarmdist.analysis.slopes import slopes
from swarmdist.analysis.standard_errors import Errors, UnconvergedError, has_trend, standard_errors
from swarmdist.errors import shorten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.record.view import RunView

_ZOOMS = Zoom(2, 0.2), Zoom(3, 0.5), None, Zoom(2, 0.01)  # the boxes in which a fit is modelled, in turn
_SURE = 0.005  # a disagreement on the standard errors that no other box need better
_ROUGH = 0.02  # a disagreement that is worth a note


def _listed(names: list[str]) -> str:
    return shorten(", ".join(names), 200)


class _PartlyUnsupportedError(Exception):
    """The figures of some variables or limits are missing. The message says whose, and why."""

    def __init__(self, names: list[str], reason: str, where: str = "") -> None:
        super().__init__(f"for {_listed(names)}{where}: {reason}")


@contextlib.contextmanager
def _noting(explanation: Explanation, figures: str) -> Iterator[None]:
    """If the block cannot work out its figures, or some of them, say so in a note and go on."""
    try:
        yield
    except _PartlyUnsupportedError as reason:
        explanation.notes.append(f"No {figures} {reason}.")
    except UnsupportedError as reason:
        explanation.notes.append(f"No {figures}: {reason}.")
    except np.linalg.LinAlgError:
        explanation.notes.append(f"No {figures}: the outputs are too extreme to model.")


@np.errstate(all="ignore")
def explain(run: RunView, tolerances: Mapping[str, Any]) -> Explanation:
    """Every figure on the best design that the results support, and a note on each that they do not."""
    toleranced = with_tolerances(run, tolerances)
    explanation = Explanation()
    if run.best is None:
        explanation.notes.append("There is nothing to explain: no feasible design was found.")
        return explanation
    explanation.governing = [
        {"constraint": margin.constraint, "element": margin.element, "case": margin.case}
        for margin in run.recorded_margins
        if margin.element or margin.case
    ]
    if run.statement.several:
        explanation.notes.append(
            "There are no figures for several objectives. To explain one design, keep one objective, make constraints "
            "of the others, and give this run as the warm start."
        )
        return explanation
    with _noting(explanation, "figures"):
        near = Neighbourhood(run, run.best)
        with _noting(explanation, "standard errors"):
            _add_fit(explanation, run, near)
        with _noting(explanation, "effects"):
            _add_effects(explanation, near)
        with _noting(explanation, "shadow prices"):
            _add_prices(explanation, run, near)
        with _noting(explanation, "gradients"):
            _add_slopes(explanation, run, near)
        if toleranced.corners:
            with _noting(explanation, "scatter"):
                _add_scatter(explanation, run, near, toleranced)
    return explanation


def _add_effects(explanation: Explanation, near: Neighbourhood) -> None:
    found = effects(near)
    explanation.effects = [
        {"variable": name, "effect": size, "error": found.errors[name]} for name, size in found.sizes.items()
    ]
    if found.large:
        explanation.notes.append(f"The effect of {_listed(found.large)} is large, size unknown. It may be the largest.")
    if found.unknown:
        raise _PartlyUnsupportedError(found.unknown, "the results do not determine one, and it may be the largest")


def _add_prices(explanation: Explanation, run: RunView, near: Neighbourhood) -> None:
    found = prices(near, run.recorded_margins, run.ledger.slopes.get(near.best.id))
    explanation.prices = [{"constraint": label, **price._asdict()} for label, price in found.constraints.items()]
    explanation.bounds = [{"variable": name, **price._asdict()} for name, price in found.bounds.items()]
    if found.unknown:
        reason = "too few results lie near the design, or another limit holds it in the same way"
        raise _PartlyUnsupportedError(found.unknown, reason)


def _add_slopes(explanation: Explanation, run: RunView, near: Neighbourhood) -> None:
    explanation.slopes, unknown = slopes(near, run.recorded_margins)
    if unknown:
        raise _PartlyUnsupportedError(unknown, "too few results lie near the design", where=" in one quantity or more")


def _add_scatter(explanation: Explanation, run: RunView, near: Neighbourhood, toleranced: Evaluator) -> None:
    explanation.scatter, unknown = scatter_of(run, near, toleranced)
    if unknown:
        raise _PartlyUnsupportedError(unknown, "the results do not show what tolerances would do")


def _add_fit(explanation: Explanation, run: RunView, near: Neighbourhood) -> None:
    """If the objective is a misfit, add its curves, and its parameters with their standard errors."""
    scope = near.scope(near.centre)
    misfit = Misfit(near.judging.objectives[0].expression, near.evaluator.sign, near.judging.definitions, scope)
    explanation.curves = list(curves(misfit, scope, near.stated_definitions, run.statement.units))
    if near.evaluator.cheap_objective or not misfit.terms:
        return
    names = near.real_names
    if not explanation.curves and len(misfit.residuals(scope)) <= len(names):  # a few targets, and no data to fit
        return
    explanation.parameters = [{"variable": name, "value": near.best_value(name), "error": None} for name in names]
    if misfit.is_score():
        raise UnsupportedError("the objective is a score of the whole curve, and they need a sum over points")

    constrained = any(margin.active for margin in run.recorded_margins)
    errors = _surest_errors(run, near, misfit, constrained)
    residuals = misfit.residuals(scope)
    if errors.confounded and not errors.values and has_trend(residuals):
        raise UnsupportedError("the fit has stalled far from the data. Give it a start, or narrower bounds")
    for parameter in explanation.parameters:
        parameter["error"] = errors.values.get(parameter["variable"])
    explanation.confounded = errors.confounded
    explanation.correlations = [
        {"variables": list(pair), "correlation": correlation} for pair, correlation in errors.correlations.items()
    ]
    explanation.notes += _notes_on(errors, constrained)

    accounted_for = set(errors.values).union(*errors.confounded)
    unknown = [name for name in names if name not in accounted_for]
    if unknown:
        raise _PartlyUnsupportedError(unknown, "the value is at a bound or the results do not determine one")


def _surest_errors(run: RunView, near: Neighbourhood, misfit: Misfit, constrained: bool) -> Errors:
    """The standard errors from the box whose models determine the most of them, and agree best."""
    z = near.z[near.reals]
    off_bounds = np.count_nonzero(z * (1 - z))
    found: list[Errors] = []
    refusals = []
    for zoom in _ZOOMS:
        try:
            errors = standard_errors(Neighbourhood(run, near.best, zoom), misfit, constrained)
        except UnsupportedError as refusal:
            refusals.append(refusal)
            continue
        found.append(errors)
        if len(errors.values) >= off_bounds and errors.disagreement < _SURE:
            break
    unconverged = [refusal for refusal in refusals if isinstance(refusal, UnconvergedError)]
    if unconverged and not any(errors.values for errors in found):
        raise unconverged[0]
    if not found:
        raise refusals[0]
    return min(found, key=lambda errors: (-len(errors.values), errors.disagreement))


def _notes_on(errors: Errors, constrained: bool) -> Iterator[str]:
    for group in errors.confounded:
        if len(group) == 1:
            yield f"The data do not depend on {group[0]}."
            continue
        can = "can hardly" if set(group) <= set(errors.values) else "cannot"
        yield (
            f"The data {can} tell {_listed(group)} apart. Fix one of them, or measure something that depends on them "
            "differently."
        )
    if errors.disagreement > _ROUGH:
        yield f"The standard errors are rough: the models differ on them by up to {errors.disagreement:.0%}."
    if errors.values and errors.inflation > 1:
        yield (
            f"Each residual follows the last, so the standard errors are widened {errors.inflation:.2g} times. The "
            "noise may be correlated, or the model may not suit the data."
        )
    if constrained:
        yield "The standard errors take no account of the active constraints."
