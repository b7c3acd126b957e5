"""Results that were not told one by one, as the models are to see them."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.swarm.interface import Evaluation, Space, TrainingResult
from swarmdist.swarm.models.cases import Completion, Record
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.sites import spread_out

_SURVEYS = 4  # of the designs that have the most cases, which always join the nearest
_SPACING = 1e-4  # of the box: nearer designs say nothing more of the slopes


def evaluations(
    modeller: Modeller, lessons: Iterable[TrainingResult], centre: Array
) -> Iterator[tuple[Array, Evaluation]]:
    """Of as many designs round a centre as a model can use, the nearest last. Missing cases are estimated."""
    space, scaling = modeller.space, modeller.scaling
    designs: dict[Key, list[TrainingResult]] = defaultdict(list)
    for lesson in lessons:
        designs[design_key(lesson.x)].append(lesson)
    placed = [(z, own) for own in designs.values() if (z := scaling.place(own[0].x)) is not None]
    if not placed:
        return
    placed.sort(key=lambda pair: (float(np.linalg.norm(pair[0] - centre)), -len(pair[1])))
    kept = spread_out(scaling.embed(np.array([z for z, _ in placed])), _SPACING, modeller.most_sites)
    if space.evaluator.cases:
        most = max(len(own) for _, own in placed)
        kept += [index for index, (_, own) in enumerate(placed) if len(own) == most and index not in kept][:_SURVEYS]
        records = [own for index in kept[::-1] if (own := _record(space.evaluator, *placed[index])).is_usable]
        completion = Completion(space, scaling, records, len(space.evaluator.cases)) if records else None
        for row, record in enumerate(records):
            assert completion
            yield record.z, completion.evaluation(row, space.several_objectives)
        return
    for z, (lesson, *_) in (placed[index] for index in kept[::-1]):
        with contextlib.suppress(EvaluationError):
            yield z, _evaluation(space, lesson)


def _evaluation(space: Space, lesson: TrainingResult) -> Evaluation:
    outputs = dict(lesson.outputs)
    objective, rows, violation, pieces, objectives, spans = assessment = space.evaluator.assess(lesson.x, outputs)
    terms = space.evaluator.terms(lesson.x, outputs, assessment)
    return Evaluation(
        "ok", objective, (), 0.0, rows, violation, pieces, terms=terms, objectives=objectives, spans=spans
    )


def _record(evaluator: Evaluator, z: Array, lessons: Sequence[TrainingResult]) -> Record:
    record, known = Record(z, Evaluation("ok", None, (), 0.0)), dict[str, Outputs]()
    for lesson in (own for own in lessons if own.case in evaluator.cases):
        case, outputs = lesson.case or "", dict(lesson.outputs)
        if partial := evaluator.admit(lesson.x, Outcome("ok", outputs), case, known):
            record.take(partial, evaluator.cases.index)
            known[case] = outputs
    return record
