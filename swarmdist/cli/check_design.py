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
_LONGEST_NAME = 255  # of a file: the system refuses even to look for a longer one


@dataclass(slots=True)
class Wanted:
    """What the `--at` flags ask for."""

    problem: Problem  # with the definitions that were given
    case: str | None
    values: Design = field(default_factory=dict)  # by column
    seed: int | None = None  # for the simulator


def wanted(problem: Problem, texts: list[str]) -> Wanted:
    """Read the `--at` flags. A later one wins over an earlier."""
    cases = list(compiled(problem).definitions.cases)
    case = cases[0] if cases else None
    define = dict(problem.define)
    values: Design = {}
    seed = None
    for text in texts:
        if _names_a_run(text, problem):
            values |= _best_of(text, compiled(problem).codec)
            continue
        name, value = split(text, _FLAG)
        if name in define:
            define[name] = _definition(value)
        elif name == "case" and cases and name not in problem.variables:
            if value not in cases:
                raise InputError(f"{_FLAG}{text}: there is no such case. {suggest(value, cases)}")
            case = value
        elif name == "seed" and name not in problem.variables:
            seed = _seed(text, value)
        else:
            values |= assigned(problem.variables, [text], _FLAG)
    return Wanted(_redefined(problem, define), case, values, seed)


def _seed(text: str, value: str) -> int:
    if not value.isdecimal():
        raise InputError(f"{_FLAG}{shorten(text)}: expected a whole number, such as one from an export's run.seed.")
    return int(value)


def _names_a_run(text: str, problem: Problem) -> bool:
    if "=" not in text and text not in problem.variables:
        return True
    return Path(text[:_LONGEST_NAME]).is_dir()


def _redefined(problem: Problem, define: dict[str, Any]) -> Problem:
    changed = [name for name in define if define[name] is not problem.define[name]]
    if not changed:
        return problem
    try:
        return problem.model_copy(update={"define": define})
    except InputError as error:
        raise InputError(f"{_FLAG}{changed[-1]}: {error.cause}") from None


def _definition(text: str) -> Any:
    """The number or the list of numbers that a text holds. Any other text is an expression, and stays as it is."""
    for parse in (int, float, _list_of_numbers):
        with contextlib.suppress(ValueError):
            return parse(text)
    return text


def _list_of_numbers(text: str) -> list[float]:
    return [float(item) for item in text.strip("[]").split(",")]


def _best_of(folder: str, codec: Codec) -> Design:
    """The values that a run's best design has for this study's variables."""
    if not Path(folder).exists():
        raise InputError(f"{_FLAG}{shorten(folder)}: write NAME=VALUE, or give the folder of a run.")
    best = load(folder).best
    if best is None:
        raise InputError(f"{_FLAG}{folder}: that run has no best design. Give values as NAME=VALUE.")
    values = {name: value for name, value in flatten(best.x).items() if name in codec.axes}
    if not values:
        raise InputError(f"{_FLAG}{folder}: that run has none of this study's variables.")
    return values


def choose_design(problem: Problem, evaluator: Evaluator, given: Design) -> Design:
    """The start, or else the design nearest the middle, that meets the cheap constraints and has `given` values."""
    codec = evaluator.codec
    samples = _samples_from_the_middle(codec, _SAMPLES if evaluator.has_cheap_constraints else 1)
    if evaluator.has_cheap_constraints:
        _show_shares_that_pass(evaluator, samples)
    designs = [codec.design([0.5] * len(codec.axes)), *samples]
    if start := codec.start():
        designs.insert(0, start)
    allowed = _first_allowed(evaluator, designs, given)
    if allowed is None and not given and not evaluator.sampling:
        allowed = Optimizer(problem, 1, seed=0).ask()  # it searches, where sampling finds nothing
    if not allowed:
        allowed = flatten(designs[0]) | given
    return codec.place(allowed)[0]


def _samples_from_the_middle(codec: Codec, count: int) -> list[Design]:
    """An even sample of designs, in order of their distance from the middle of the box."""
    positions = latin_hypercube(np.random.default_rng(0), count, len(codec.axes))
    distances = np.abs(positions - 0.5).sum(axis=1)
    return [codec.design(position) for position in positions[np.argsort(distances)].tolist()]


def _show_shares_that_pass(evaluator: Evaluator, samples: list[Design]) -> None:
    passes: Counter[str] = Counter()
    for x in samples:
        cheap = evaluator.check(x)
        margins = evaluator.margins(x, cheap)
        evaluator.watch_tolerances(x, cheap)
        is_met = {margin.constraint: margin.met for margin in margins}
        is_met["all of them"] = all(margin.met for margin in margins)
        for label, met in is_met.items():
            passes[label] += 1 if met else 0  # a constraint that is never met is listed too
    shares = [f"{count / len(samples):7.1%}  {shorten(label)}" for label, count in passes.items()]
    section(f"Share of {len(samples):,} random designs that meet each cheap constraint", *shares)


def _first_allowed(evaluator: Evaluator, designs: list[Design], given: Design) -> Design | None:
    """The first of `designs` that meets the cheap constraints once it has the `given` values."""
    for design in designs:
        x = evaluator.codec.place(flatten(design) | given)[0]
        if not evaluator.check(x).violation:
            return x
    return None
