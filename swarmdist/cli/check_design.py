"""What `swarmdist check` simulates: the design, the case and the definitions that `--at` gives."""

import contextlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.cli.terminal import section
from swarmdist.coordinator.ask_tell import Optimizer
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.assignments import assigned, split
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import flatten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.variables import Design
from swarmdist.result import load
from swarmdist.swarm.sampling import latin_hypercube

_SAMPLES = 2000
_FLAG = "--at "


@dataclass(slots=True)
class Wanted:
    problem: Problem  # with the definitions that were given
    case: str | None
    values: Design = field(default_factory=dict)  # by column


def wanted(problem: Problem, texts: list[str]) -> Wanted:
    """A later one wins over an earlier."""
    cases, values = list(compiled(problem).definitions.cases), dict[str, Any]()
    case, define = next(iter(cases), None), dict(problem.define)
    for text in texts:
        if ("=" not in text and text not in problem.variables) or Path(text[:255]).is_dir():
            values |= _best_of(text, compiled(problem).codec)
        elif (name := (pair := split(text, _FLAG))[0]) in define:
            define[name] = _definition(pair[1])
        elif name == "case" and cases and name not in problem.variables:
            if (case := pair[1]) not in cases:
                raise InputError(f"{_FLAG}{text}: there is no such case. {suggest(case, cases)}")
        else:
            values |= assigned(problem.variables, [text], _FLAG)
    changed = [name for name in define if define[name] is not problem.define[name]]
    try:
        return Wanted(problem.model_copy(update={"define": define}) if changed else problem, case, values)
    except InputError as error:
        raise InputError(f"{_FLAG}{changed[-1]}: {error.cause}") from None


def _definition(text: str) -> Any:
    """A number, a list of them, or else an expression."""
    for parse in (int, float, lambda own: list(map(float, own.strip("[]").split(",")))):
        with contextlib.suppress(ValueError):
            return parse(text)
    return text


def _best_of(folder: str, codec: Codec) -> Design:
    if not Path(folder).exists():
        raise InputError(f"{_FLAG}{shorten(folder)}: write NAME=VALUE, or give the folder of a run.")
    if (best := load(folder).best) is None:
        raise InputError(f"{_FLAG}{folder}: that run has no best design. Give values as NAME=VALUE.")
    values = {name: value for name, value in flatten(best.x).items() if name in codec.axes}
    if not values:
        raise InputError(f"{_FLAG}{folder}: that run has none of this study's variables.")
    return values


def choose_design(problem: Problem, evaluator: Evaluator, given: Design) -> Design:
    """The start, or else the design nearest the middle, that meets the cheap constraints and has `given` values."""
    size = len(evaluator.codec.axes)
    samples = latin_hypercube(np.random.default_rng(0), _SAMPLES if evaluator.has_cheap_constraints else 1, size)
    samples = samples[np.argsort(np.abs(samples - 0.5).sum(axis=1))]
    designs = [evaluator.codec.design(position) for position in [[0.5] * size, *samples.tolist()]]
    if evaluator.has_cheap_constraints:
        passes: Counter[str] = Counter()
        for x in designs[1:]:
            margins = evaluator.margins(x, cheap := evaluator.check(x))
            evaluator.watch_tolerances(x, cheap)
            passes.update(
                {**{m.constraint: int(m.met) for m in margins}, "all of them": int(all(m.met for m in margins))}
            )
        shares = (f"{count / _SAMPLES:7.1%}  {shorten(label)}" for label, count in passes.items())
        section(f"Share of {_SAMPLES:,} random designs that meet each cheap constraint", *shares)
    designs = [*filter(None, [evaluator.codec.start()]), *designs]
    candidates = (evaluator.codec.place(flatten(x) | given)[0] for x in designs)
    allowed = next((x for x in candidates if not evaluator.check(x).violation), None)
    if allowed is None and not given and not evaluator.sampling:
        allowed = Optimizer(problem, 1, seed=0).ask()  # it searches, where sampling finds nothing
    return evaluator.codec.place(allowed or flatten(designs[0]) | given)[0]
