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
from swarmdist.analysis.scatter import scatter_of, toleranced
from swarmdist.analysis.slopes import slopes
from swarmdist.analysis.standard_errors import Errors, UnconvergedError, doubt_of, is_systematic, standard_errors
from swarmdist.errors import shorten
from swarmdist.record.view import RunView

_ZOOMS = Zoom(2, 0.2), Zoom(3, 0.5), None, Zoom(2, 0.01)  # the boxes in which a fit is modelled, in turn
_SURE, _ROUGH = 0.005, 0.02  # a scatter of the errors that no other box need better, and one that is worth a note


def _listed(names: list[str]) -> str:
    return shorten(", ".join(names), 200)


class _PartlyError(UnsupportedError):
    """Some of the figures are missing. The message says which, from the word "for" on."""


@contextlib.contextmanager
def _noting(explanation: Explanation, figures: str) -> Iterator[None]:
    try:
        yield
    except _PartlyError as reason:
        explanation.notes.append(f"No {figures} {reason}.")
    except UnsupportedError as reason:
        explanation.notes.append(f"No {figures}: {reason}.")
    except np.linalg.LinAlgError:
        explanation.notes.append(f"No {figures}: the outputs are too extreme to model.")


@np.errstate(all="ignore")
def explain(run: RunView, tolerances: Mapping[str, Any]) -> Explanation:
    explanation, made = Explanation(), toleranced(run, tolerances)
    if run.best is None:
        explanation.notes.append("There is nothing to explain: no feasible design was found.")
        return explanation
    explanation.governing = [
        {"constraint": own.constraint, "element": own.element, "case": own.case}
        for own in run.margins
        if own.element or own.case
    ]
    if run.statement.several:
        explanation.notes.append(
            "There are no figures for several objectives. To explain one design, keep one objective, make limits of "
            "the others, and give this run as the warm start."
        )
        return explanation
    with _noting(explanation, "figures"):
        _explain_best(explanation, run, near := Neighbourhood(run, run.best))
        with _noting(explanation, "slopes"):
            explanation.slopes, unsure = slopes(near, run.margins)
            if unsure:
                raise _PartlyError(
                    f"for {_listed(unsure)} in one quantity or more: too few results lie near the design"
                )
        with _noting(explanation, "scatter"):
            explanation.scatter, unsure = scatter_of(run, near, made) if made.corners else ([], [])
            if unsure:
                raise _PartlyError(f"for {_listed(unsure)}: the results do not show what tolerances would do")
    return explanation


def _explain_best(explanation: Explanation, run: RunView, near: Neighbourhood) -> None:
    with _noting(explanation, "standard errors"):
        _explain_fit(explanation, run, near)
    with _noting(explanation, "effects"):
        sizes, rough, unsure = effects(near)
        explanation.effects = [{"variable": name, "effect": size} for name, size in sizes.items()]
        if rough:
            explanation.notes.append(f"The effect of {_listed(rough)} is rough: the models disagree on its size.")
        if unsure:
            raise _PartlyError(f"for {_listed(unsure)}: the results do not determine one, and it may be the largest")
    with _noting(explanation, "prices"):
        limits, bounds, unsure = prices(near, run.margins, run.ledger.slopes.get(near.best.id))
        explanation.prices = [{"constraint": label, "price": price} for label, price in limits.items()]
        explanation.bounds = [{"variable": name, "price": price} for name, price in bounds.items()]
        if unsure:
            raise _PartlyError(
                f"for {_listed(unsure)}: too few results lie near the design, or another limit holds it in the same way"
            )


def _errors(run: RunView, near: Neighbourhood, misfit: Misfit, constrained: bool) -> Errors:
    """From the box whose models determine the most, and agree best."""
    found: list[Errors] = []
    reasons, z = [], near.z[near.reals]
    for zoom in _ZOOMS:
        try:
            found.append(standard_errors(Neighbourhood(run, near.best, zoom), misfit, constrained))
        except UnsupportedError as reason:
            reasons.append(reason)
        if found and len(found[-1].values) >= np.count_nonzero(z * (1 - z)) and found[-1].scatter < _SURE:
            break
    unconverged = [reason for reason in reasons if isinstance(reason, UnconvergedError)]
    if not found or (unconverged and not any(own.values for own in found)):
        raise (unconverged or reasons)[0]
    return min(found, key=lambda own: (-len(own.values), own.scatter))


def _explain_fit(explanation: Explanation, run: RunView, near: Neighbourhood) -> None:
    scope, constrained = near.scope(near.centre), any(margin.active for margin in run.margins)
    misfit = Misfit(near.judging.objectives[0].expression, near.evaluator.sign, near.judging.definitions, scope)
    explanation.curves = list(curves(misfit, scope, near.parts.definitions, run.statement.units))
    if near.evaluator.cheap_objective or not misfit.parts:
        return
    if not explanation.curves and len(misfit.residuals(scope)) <= near.reals.sum():
        return
    names = [name for name, real in zip(near.names, near.reals, strict=True) if real]
    explanation.parameters = [{"variable": name, "value": near.value(name), "error": None} for name in names]
    if misfit.is_score():
        raise UnsupportedError("the objective is a score of the whole curve, and they need a sum over points")
    errors, explanation.confounded, scatter, correlations = _errors(run, near, misfit, constrained)
    explanation.correlations = [{"variables": list(pair), "correlation": own} for pair, own in correlations.items()]
    if explanation.confounded and not errors and is_systematic(misfit.residuals(scope)):
        explanation.confounded = []
        raise UnsupportedError("the fit has stalled far from the data. Give it a start, or narrower bounds")
    for entry in explanation.parameters:
        entry["error"] = errors.get(entry["variable"])
    for group in explanation.confounded:
        apart = f"The data {'can hardly' if set(group) <= set(errors) else 'cannot'} tell {_listed(group)} apart."
        fix = "Fix one of them, or measure something that depends on them differently."
        explanation.notes.append(f"{apart} {fix}" if group[1:] else f"The data do not depend on {group[0]}.")
    if scatter > _ROUGH:
        explanation.notes.append(f"The standard errors are rough: the models differ on them by up to {scatter:.0%}.")
    if errors and (doubt := doubt_of(misfit.residuals(scope), len(names))):
        explanation.notes.append(doubt)
    if constrained:
        explanation.notes.append("The standard errors take no account of the active constraints.")
    named = {*errors, *(name for group in explanation.confounded for name in group)}
    if unsure := [name for name in names if name not in named]:
        raise _PartlyError(f"for {_listed(unsure)}: the value is at a bound or the results do not determine one")
