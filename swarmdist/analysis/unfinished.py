"""The designs of a run that were simulated in only some of their cases. Most of what it knows lies in those."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.case_evaluator import CaseEvaluator
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.expression import Array
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.view import RunView
from swarmdist.swarm.interface import Evaluation, Space
from swarmdist.swarm.models.cases import Completion, Record
from swarmdist.swarm.models.scaling import Scaling

_NEAREST = 100  # designs


def unfinished(
    run: RunView, evaluator: CaseEvaluator, space: Space, scaling: Scaling, centre: Array
) -> Iterator[tuple[Array, Evaluation]]:
    """Those nearest a centre, with estimates for the cases that they lack."""
    designs: dict[Key, list[Simulation]] = defaultdict(list)
    for simulation in run.simulations:
        if simulation.status == "ok" and simulation.case in evaluator.cases:
            designs[design_key(simulation.x)].append(simulation)
    placed = []
    for own in designs.values() if len(evaluator.required) < len(evaluator.cases) else ():
        with contextlib.suppress(InputError):  # an edit has put it out of bounds
            placed.append((scaling.from_unit(evaluator.codec.place(own[0].x)[1]), own))
    placed.sort(key=lambda pair: float(np.linalg.norm(pair[0] - centre)))
    records = [record for pair in placed[:_NEAREST] if (record := _record(evaluator, *pair)).is_usable]
    completion = Completion(space, scaling, records, len(evaluator.cases)) if records else None
    for row, record in enumerate(records):
        if completion and len(record.own) < len(evaluator.cases):
            yield record.z, completion.evaluation(row, several=False)


def _record(evaluator: CaseEvaluator, z: Array, simulations: list[Simulation]) -> Record:
    record, known = Record(z, Evaluation("ok", None, (), 0.0)), dict[str, Outputs]()
    for own in simulations:
        case, outputs = own.case or "", arrays_of(own)
        if partial := evaluator.admit_case(own.x, Outcome("ok", outputs), case, known):
            record.take(partial, evaluator.cases.index)
            known[case] = outputs
    return record
