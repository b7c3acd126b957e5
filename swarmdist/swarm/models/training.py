"""Training results, which were not told one by one, as the models are to see them."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.swarm.interface import Evaluation, Space, TrainingResult
from swarmdist.swarm.models.imputation import CaseRecord, Imputation
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.scaling import Scaling
from swarmdist.swarm.models.sites import spread_out

_SURVEYS = 4  # of the designs that have the most cases, which always join the nearest
_SPACING = 1e-4  # of the box: nearer designs say nothing more of the slopes


class _Design(NamedTuple):
    z: Array
    results: list[TrainingResult]


def evaluations(
    modeller: Modeller, results: Iterable[TrainingResult], centre: Array
) -> Iterator[tuple[Array, Evaluation]]:
    """The place and evaluation of as many designs round a centre as a model can use, the nearest last.

    Missing cases are imputed.
    """
    designs = _nearest_first(modeller.scaling, results, centre)
    if not designs:
        return
    places = modeller.scaling.embed(np.array([design.z for design in designs]))
    kept = spread_out(places, _SPACING, modeller.most_sites)
    if modeller.space.evaluator.cases:
        most = max(len(design.results) for design in designs)
        surveys = [index for index, design in enumerate(designs) if len(design.results) == most and index not in kept]
        kept += surveys[:_SURVEYS]
        yield from _imputed(modeller, [designs[index] for index in reversed(kept)])
        return
    for index in reversed(kept):
        with contextlib.suppress(EvaluationError):
            yield designs[index].z, _evaluation(modeller.space, designs[index].results[0])


def _nearest_first(scaling: Scaling, results: Iterable[TrainingResult], centre: Array) -> list[_Design]:
    """The results grouped by design, without the designs that have no place."""
    groups: dict[Key, list[TrainingResult]] = defaultdict(list)
    for result in results:
        groups[design_key(result.x)].append(result)
    designs = []
    for group in groups.values():
        z = scaling.place(group[0].x)
        if z is not None:
            designs.append(_Design(z, group))
    return sorted(designs, key=lambda design: (float(np.linalg.norm(design.z - centre)), -len(design.results)))


def _evaluation(space: Space, result: TrainingResult) -> Evaluation:
    outputs = dict(result.outputs)
    assessment = space.evaluator.assess(result.x, outputs)
    return Evaluation(
        "ok",
        assessment.objective,
        cheap=(),
        cheap_violation=0.0,
        simulated=assessment.rows,
        simulated_violation=assessment.violation,
        pieces=assessment.pieces,
        terms=space.evaluator.terms(result.x, outputs, assessment),
        objectives=assessment.objectives,
        spans=assessment.spans,
    )


def _imputed(modeller: Modeller, designs: Sequence[_Design]) -> Iterator[tuple[Array, Evaluation]]:
    evaluator = modeller.space.evaluator
    records = [_record(evaluator, design) for design in designs]
    records = [record for record in records if record.is_usable]
    if not records:
        return
    imputation = Imputation(modeller.space, modeller.scaling, records, len(evaluator.cases))
    for index, record in enumerate(records):
        yield record.z, imputation.evaluation(index)


def _record(evaluator: Evaluator, design: _Design) -> CaseRecord:
    record = CaseRecord(design.z, Evaluation("ok", None, (), 0.0))
    known: dict[str, Outputs] = {}
    for result in design.results:
        if result.case is None or result.case not in evaluator.cases:
            continue
        outputs = dict(result.outputs)
        partial = evaluator.admit(result.x, Outcome("ok", outputs), result.case, known)
        if partial:
            record.add(partial, evaluator.cases.index)
            known[result.case] = outputs
    return record
