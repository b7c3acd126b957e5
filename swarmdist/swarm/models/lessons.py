"""Results that were not told one by one, as the models are to see them."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.case_evaluator import CaseEvaluator
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.expression import Array
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.swarm.interface import Evaluation, Lesson, Space
from swarmdist.swarm.models.cases import Completion, Record
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.sites import spread_out

_SURVEYS = 4  # of the designs that have the most cases, which always join the nearest
_SPACING = 1e-4  # of the box: nearer designs say nothing more of the slopes


def evaluations(modeller: Modeller, lessons: Iterable[Lesson], centre: Array) -> Iterator[tuple[Array, Evaluation]]:
    """Of as many designs round a centre as a model can use, the nearest last. Missing cases are estimated."""
    space, scaling = modeller.space, modeller.scaling
    designs: dict[Key, list[Lesson]] = defaultdict(list)
    for lesson in lessons:
        designs[design_key(lesson.x)].append(lesson)
    placed = [(z, own) for own in designs.values() if (z := scaling.place(own[0].x)) is not None]
    if not placed:
        return
    placed.sort(key=lambda pair: (float(np.linalg.norm(pair[0] - centre)), -len(pair[1])))
    kept = spread_out(scaling.embed(np.array([z for z, _ in placed])), _SPACING, modeller.most_sites)
    if isinstance(space._judge, CaseEvaluator):
        most = max(len(own) for _, own in placed)
        kept += [index for index, (_, own) in enumerate(placed) if len(own) == most and index not in kept][:_SURVEYS]
        records = [own for index in kept[::-1] if (own := _record(space._judge, *placed[index])).is_usable]
        completion = Completion(space, scaling, records, len(space._judge.cases)) if records else None
        for row, record in enumerate(records):
            assert completion
            yield record.z, completion.evaluation(row, space._several)
        return
    for z, (lesson, *_) in (placed[index] for index in kept[::-1]):
        with contextlib.suppress(EvaluationError):
            yield z, _evaluation(space, lesson)


def _evaluation(space: Space, lesson: Lesson) -> Evaluation:
    outputs = dict(lesson.outputs)
    objective, rows, violation, pieces, objectives, spans = assessment = space._judge.assess(lesson.x, outputs)
    terms = space._judge.terms(lesson.x, outputs, assessment)
    return Evaluation("ok", objective, (), 0.0, rows, violation, pieces, terms, objectives, spans)


def _record(evaluator: CaseEvaluator, z: Array, lessons: Sequence[Lesson]) -> Record:
    record, known = Record(z, Evaluation("ok", None, (), 0.0)), dict[str, Outputs]()
    for lesson in (own for own in lessons if own.case in evaluator.cases):
        case, outputs = lesson.case or "", dict(lesson.outputs)
        if partial := evaluator.admit_case(lesson.x, Outcome("ok", outputs), case, known):
            record.take(partial, evaluator.cases.index)
            known[case] = outputs
    return record
