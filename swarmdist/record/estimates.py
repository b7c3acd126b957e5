"""A noisy simulator's recommended designs, as an "estimate" event gives them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from swarmdist.problem.json_values import as_lists
from swarmdist.record.designs import DesignRecord, mean_outputs, members_of
from swarmdist.record.simulation import OUTPUTS, LongSimulation, Simulation


def estimated(member: Mapping[str, Any], result: Callable[[int], Simulation], texts: Iterable[str]) -> Simulation:
    """A design's latest simulation, with estimates in place of what it happened to give."""
    results = list(map(result, member["ids"]))
    objectives = dict(zip(texts, member["objectives"], strict=True))
    errors = member["errors"] and dict(zip(objectives, member["errors"], strict=True))
    latest = results[-1]
    own = {
        "objective": member["objectives"][0],
        "objectives": objectives,
        "error": errors and member["errors"][0],
        "errors": errors,
        "repeats": len(results),
        "feasible": True,
        "violation": 0.0,
    }
    if isinstance(latest, DesignRecord):
        return DesignRecord.of([each for record in results for each in members_of(record)], **own)
    own["outputs"] = OUTPUTS.__get__(latest) if isinstance(latest, LongSimulation) else as_lists(mean_outputs(results))
    kind = LongSimulation if isinstance(latest, LongSimulation) else Simulation
    return kind(**{f.name: getattr(latest, f.name) for f in fields(Simulation) if f.name not in own}, **own)
