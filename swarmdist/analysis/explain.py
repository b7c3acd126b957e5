"""Explaining a run from its recorded results alone."""

import contextlib
from collections.abc import Iterator

import numpy as np

from swarmdist.analysis.effects import effects
from swarmdist.analysis.explanation import Explanation
from swarmdist.analysis.misfit import Misfit
from swarmdist.analysis.neighbourhood import Neighbourhood, UnsupportedError
from swarmdist.analysis.prices import prices
from swarmdist.analysis.standard_errors import standard_errors
from swarmdist.errors import shorten
from swarmdist.record.view import RunView


def _listed(names: list[str]) -> str:
    return shorten(", ".join(names), 200)


@contextlib.contextmanager
def _noting(explanation: Explanation, figures: str) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as reason:
        explanation.notes.append(f"No {figures}: {reason}.")
    except np.linalg.LinAlgError:
        explanation.notes.append(f"No {figures}: the outputs are too extreme to model.")


@np.errstate(all="ignore")
def explain(run: RunView) -> Explanation:
    explanation = Explanation()
    if run.best is None:
        explanation.notes.append("There is nothing to explain: no feasible design was found.")
        return explanation
    if len(run._ledger.signs) > 1:
        explanation.notes.append(
            "There are no figures for several objectives. To explain one design, keep one objective, make limits of "
            "the others, and give this run as the warm start."
        )
        return explanation
    near = Neighbourhood(run, run.best)
    with _noting(explanation, "standard errors"):
        _explain_fit(explanation, near, any(margin.active for margin in run.margins))
    with _noting(explanation, "effects"):
        sizes, unsure = effects(near)
        explanation.effects = [{"variable": name, "effect": size} for name, size in sizes.items()]
        if unsure:
            raise UnsupportedError(f"for {_listed(unsure)}, the results do not determine one")
    with _noting(explanation, "prices"):
        limits, bounds, unsure = prices(near, run.margins, run._ledger.slopes.get(run.best.id))
        explanation.prices = [{"constraint": label, "price": price} for label, price in limits.items()]
        explanation.bounds = [{"variable": name, "price": price} for name, price in bounds.items()]
        if unsure:
            raise UnsupportedError(
                f"for {_listed(unsure)}, the results do not determine one, or another limit stands in"
            )
    return explanation


def _explain_fit(explanation: Explanation, near: Neighbourhood, constrained: bool) -> None:
    scope = near.scope(near.centre)
    misfit = Misfit(near.parts.objectives[0].expression, near.evaluator.sign, near.parts.definitions, scope)
    explanation.curves = list(misfit.curves())
    if near.evaluator.cheap_objective or not misfit.parts:
        return
    if not explanation.curves and len(misfit.residuals(scope)) <= near.reals.sum():
        return
    names = [name for name, real in zip(near.names, near.reals, strict=True) if real]
    explanation.parameters = [{"variable": name, "value": near.value(name), "error": None} for name in names]
    errors, explanation.confounded = standard_errors(near, misfit, constrained)
    for entry in explanation.parameters:
        entry["error"] = errors.get(entry["variable"])
    for group in explanation.confounded:
        apart = f"The data {'can hardly' if set(group) <= set(errors) else 'cannot'} tell {_listed(group)} apart."
        fix = "Fix one of them, or measure something that depends on them differently."
        explanation.notes.append(f"{apart} {fix}" if group[1:] else f"The data do not depend on {group[0]}.")
    if constrained:
        explanation.notes.append("The standard errors take no account of the active constraints.")
    named = {*errors, *(name for group in explanation.confounded for name in group)}
    if unsure := [name for name in names if name not in named]:
        raise UnsupportedError(f"for {_listed(unsure)}, the value is at a bound or the results do not determine one")
