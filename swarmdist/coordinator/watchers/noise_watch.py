"""Noticing a simulator that is noisy without saying so, and a noisy run that is too short to trust."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from swarmdist.coordinator.jobs import Trial
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

_RESULTS, _ELEMENTS = 300, 20  # the latest that are looked at, and of each array
_OUTPUTS = 50  # of those of all cases together
_PAIRS, _CLOSE = 12, 0.02  # the closest pairs of designs, and how close they must be, in ranges of a variable
_WIDER, _ALIKE = 10, 0.2  # they must differ by this share of what the roughest pairs so many times further apart do
_UNEXPLAINED = 0.5  # of the differences between near designs
_LEAST_FELT = 1e-6  # of the range of an objective or a constraint
_LEAST_SCATTER, _MOST_SCATTER = 1e-3, 0.2  # of an output's size: less may be rounding, and more an output near 0

Indices = NDArray[np.intp]


class NoiseWatch:
    def __init__(self, evaluator: Evaluator, ledger: Ledger) -> None:
        self._evaluator, self._ledger = evaluator, ledger

    def note(self, result: Simulation, trial: Trial, outputs: Outputs, provenance: Provenance | None) -> None:
        """It reads the ledger instead, once the designs have crowded together."""

    def warnings(self, final: bool) -> Iterator[Diagnostic]:
        return _warnings(self._evaluator, self._ledger) if final else iter(())

    def lifts(self, warning: Diagnostic) -> bool:
        return self._ledger.statement.noisy and warning.topic in (Topic.NOISE, Topic.FEW_RESULTS)


def _warnings(evaluator: Evaluator, ledger: Ledger) -> Iterator[Diagnostic]:
    if ledger.statement.noisy:
        if ledger.best and ledger.best.errors is None:
            text = "There were too few results to learn the noise, so the best may just have been lucky."
            yield Diagnostic(Topic.FEW_RESULTS, text)
        return
    results = ledger.results[-_RESULTS:]
    names, codec = evaluator.outputs[:_OUTPUTS] if evaluator.judging.origins else evaluator.needed, evaluator.codec
    if len(results) < 2 * _PAIRS:
        return
    try:
        places = np.array([codec.place(result.x)[1] for result in results])
    except InputError:  # an edit has moved the bounds
        return
    first, second = np.triu_indices(len(results), 1)
    gaps = np.zeros(len(first))
    for column, variable in zip(places.T, codec.axes.values(), strict=True):
        apart = np.abs(column[first] - column[second])
        gaps = np.maximum(gaps, apart > 0 if variable.levels else apart)
    order = np.argsort(gaps)
    near, close = order[: _PAIRS * (places.shape[1] + 1)], order[:_PAIRS]
    reach = gaps[close].max()
    wide = order[gaps[order] >= _WIDER * reach]
    wide = wide[: max(np.count_nonzero(gaps[wide] <= 3 * _WIDER * reach), _PAIRS)]  # a tight crowd has few so near
    # Only a search for one optimum crowds its designs evenly together.
    if reach > _CLOSE / (_WIDER if evaluator.several else 1) or len(wide) < _PAIRS:
        return
    outputs = [
        {name: np.ravel(own.get(name, ""))[:_ELEMENTS].copy() for name in names}
        for s in results
        if (own := arrays_of(s))
    ]
    for name in names:
        if len({len(own[name]) for own in outputs}) == 1 and all(own[name].dtype.kind == "f" for own in outputs):
            values = np.array([own[name] for own in outputs])
            sloped = _is_sloped(places[first[near]] - places[second[near]], values[first[near]] - values[second[near]])
            shares = _scatter(values, (first, second), gaps, close, wide) * ~sloped
            twins = [(results[a], values[b]) for a, b in zip(first[close], second[close], strict=True)]
            if shares.any() and _matters(evaluator, results, twins, name, np.flatnonzero(shares)):
                share = np.median(shares[shares > 0])
                text = (
                    f"Output '{name}' differs by about {share:.1f}% between designs that are nearly the same, so the "
                    "best may just have been lucky. If `swarmdist check --repeat` finds the simulator noisy, add "
                    "noisy = true and continue the run."
                )
                yield Diagnostic(Topic.NOISE, text)
                return


def _is_sloped(steps: Array, differences: Array) -> Mask:
    """Which elements' differences are mostly explained by one slope."""
    rest = differences - steps @ np.linalg.lstsq(steps, differences)[0]
    return np.asarray(np.linalg.norm(rest, axis=0) <= _UNEXPLAINED * np.linalg.norm(differences, axis=0))


def _scatter(values: Array, pairs: tuple[Indices, Indices], gaps: Array, close: Indices, wide: Indices) -> Array:
    """In percent, for the elements whose differences do not shrink with the distance, and 0 for the others."""
    differences = np.abs(values[pairs[0]] - values[pairs[1]])
    typical, size = np.median(differences[close], axis=0), np.median(np.abs(values[pairs[0][close]]), axis=0)
    rough = (typical > _ALIKE * np.quantile(differences[wide], 0.9, axis=0)) & (typical > _LEAST_SCATTER * size)
    # Along an active limit of 0 the search itself leaves such a scatter, but no more than the slopes allow.
    far = gaps >= np.quantile(gaps, 0.9)
    steepest = (differences[far] / gaps[far, None]).max(axis=0)
    rough &= differences[close].all(axis=0) & (
        (typical < _MOST_SCATTER * size) | (typical > steepest * gaps[close].max())
    )
    return np.asarray(100 * rough * typical / (np.maximum(size, typical) + 1e-300))


def _matters(
    evaluator: Evaluator, results: list[Simulation], twins: list[tuple[Simulation, Array]], name: str, elements: Indices
) -> bool:
    """Whether an objective or a constraint feels it when results take those elements from their nearest neighbours.

    The round-off in a stress that should be 0 scatters wildly, and changes nothing.
    """

    def standing(result: Simulation, other: Array | None = None) -> Array:
        outputs = arrays_of(result)
        if other is not None:
            mixed = np.array(outputs[name], dtype=float)
            mixed.flat[elements] = other[elements]
            outputs[name] = mixed if mixed.ndim else float(mixed)
        own = evaluator.assess(result.x, outputs)
        return np.concatenate([own.objectives or [own.objective or 0.0], own.rows])

    try:
        spread = np.ptp([standing(result) for result in results[:: len(results) // _PAIRS]], axis=0)
        felt = np.median([np.abs(standing(result, other) - standing(result)) for result, other in twins], axis=0)
    except (EvaluationError, ValueError):  # the mixture is undefined, or the rows differ in number
        return True
    return bool((felt > _LEAST_FELT * spread).any())
