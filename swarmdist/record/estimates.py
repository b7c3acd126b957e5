"""A noisy simulator's recommended designs, as an "estimate" event gives them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from swarmdist.problem.json_values import as_lists
from swarmdist.problem.simulator import Outputs
from swarmdist.record.simulation import OUTPUTS, LongSimulation, Simulation, arrays_of


def _mean_outputs(results: Sequence[Simulation]) -> Outputs | None:
    """Text, and arrays that are long or change their length, are those of the latest result."""
    latest = arrays_of(results[-1])
    if len(results) == 1:
        return as_lists(latest)
    every, means = list(map(arrays_of, results)), dict(latest)
    for name, value in latest.items():
        values: list[Any] = [outputs.get(name) for outputs in every]
        alike = all(type(own) is type(value) and np.shape(own) == np.shape(value) for own in values)
        if alike and not isinstance(value, str) and np.any(np.not_equal(values, value)):
            means[name] = np.mean(values, axis=0).tolist()
    return as_lists(means)


def estimated(member: Mapping[str, Any], simulations: Sequence[Simulation], texts: Iterable[str]) -> Simulation:
    """A design's latest simulation, with estimates in place of what it happened to give."""
    results = [simulations[number - 1] for number in member["ids"]]
    objectives = dict(zip(texts, member["objectives"], strict=True))
    errors = member["errors"] and dict(zip(objectives, member["errors"], strict=True))
    latest = results[-1]
    own = {
        "objective": member["objectives"][0],
        "objectives": objectives,
        "error": errors and member["errors"][0],
        "errors": errors,
        "repeats": len(results),
        "outputs": OUTPUTS.__get__(latest) if isinstance(latest, LongSimulation) else _mean_outputs(results),
        "feasible": True,
        "violation": 0.0,
    }
    kind = LongSimulation if isinstance(latest, LongSimulation) else Simulation
    return kind(**{f.name: getattr(latest, f.name) for f in fields(Simulation) if f.name not in own}, **own)
