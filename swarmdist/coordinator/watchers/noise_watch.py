"""Noticing a simulator that is noisy without saying so, and a noisy run that is too short to trust."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.coordinator.jobs import Trial
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.codec import Codec
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

_RESULTS = 300  # the latest, which are looked at
_ELEMENTS = 20  # of each array
_OUTPUTS = 50  # of those of all cases together
_PAIRS = 12  # the closest pairs of designs, which are taken as nearly the same
_CLOSE = 0.02  # of a variable's range: how close those must be
_WIDER = 10  # times further apart: the pairs that they are compared with
_ALIKE = 0.2  # under noise, close pairs differ by more than this share of what the roughest wide pairs do
_UNEXPLAINED = 0.5  # the share of the differences between near designs that a slope may leave
_LEAST_FELT = 1e-6  # of the range of an objective or a constraint
_LEAST_SCATTER = 1e-3  # of an output's size: less may be rounding
_MOST_SCATTER = 0.2  # more may be an output near 0

Indices = NDArray[np.intp]


class NoiseWatch:
    """A smooth output differs the less, the closer two designs are. A noisy one does not."""

    def __init__(self, evaluator: Evaluator, ledger: Ledger) -> None:
        self._evaluator = evaluator
        self._ledger = ledger

    def note(self, result: Simulation, trial: Trial, outputs: Outputs, provenance: Provenance | None) -> None:
        """Nothing is kept. The ledger is read at the end, once the designs have crowded together."""

    def warnings(self, final: bool) -> list[Diagnostic]:
        if not final:
            return []
        ledger = self._ledger
        if not ledger.statement.noisy:
            return _undeclared_noise(self._evaluator, ledger.verdicts.results[-_RESULTS:])
        if ledger.best and ledger.best.errors is None:
            text = "There were too few results to learn the noise, so the best may just have been lucky."
            return [Diagnostic(Topic.FEW_RESULTS, text)]
        return []

    def lifts(self, warning: Diagnostic) -> bool:
        return self._ledger.statement.noisy and warning.topic in (Topic.NOISE, Topic.FEW_RESULTS)


class _Pairs(NamedTuple):
    """Some pairs of results, by their places in a list."""

    first: Indices
    second: Indices
    gaps: Array  # the largest distance along any axis, in ranges of its variable

    def take(self, which: Indices | Mask) -> "_Pairs":
        return _Pairs(self.first[which], self.second[which], self.gaps[which])

    def differences(self, rows: Array) -> Array:
        """The difference within each pair. `rows` has one row for each result."""
        return np.asarray(rows[self.first] - rows[self.second])


class _Crowd(NamedTuple):
    """The designs of some results, and their pairs by distance."""

    positions: Array
    close: _Pairs  # nearly the same design
    near: _Pairs  # the closest, enough of them to fit a slope
    wide: _Pairs  # about `_WIDER` times as far apart as the close ones
    far: _Pairs  # the tenth that are furthest apart


def _crowd_of(results: list[Simulation], evaluator: Evaluator) -> _Crowd | None:
    """None if the designs are too few, or have not crowded together enough to tell noise from slope."""
    if len(results) < 2 * _PAIRS:
        return None
    try:
        positions = np.array([evaluator.codec.place(result.x)[1] for result in results])
    except InputError:  # an edit has moved the bounds
        return None
    pairs = _all_pairs(positions, evaluator.codec)
    order = np.argsort(pairs.gaps)
    close = pairs.take(order[:_PAIRS])
    reach = close.gaps.max()
    wider = order[pairs.gaps[order] >= _WIDER * reach]
    # Only a search for one optimum crowds its designs evenly together.
    most_reach = _CLOSE / _WIDER if evaluator.several else _CLOSE
    if reach > most_reach or len(wider) < _PAIRS:
        return None
    about_as_wide = np.count_nonzero(pairs.gaps[wider] <= 3 * _WIDER * reach)
    wide = pairs.take(wider[: max(about_as_wide, _PAIRS)])  # a tight crowd has few so near
    near = pairs.take(order[: _PAIRS * (positions.shape[1] + 1)])
    far = pairs.take(pairs.gaps >= np.quantile(pairs.gaps, 0.9))
    return _Crowd(positions, close, near, wide, far)


def _all_pairs(positions: Array, codec: Codec) -> _Pairs:
    """Any two levels of a discrete variable count as a whole range apart."""
    first, second = np.triu_indices(len(positions), 1)
    gaps = np.zeros(len(first))
    for column, variable in zip(positions.T, codec.axes.values(), strict=True):
        apart = np.abs(column[first] - column[second])
        gaps = np.maximum(gaps, apart > 0 if variable.levels else apart)
    return _Pairs(first, second, gaps)


def _undeclared_noise(evaluator: Evaluator, results: list[Simulation]) -> list[Diagnostic]:
    """A warning for the first output that scatters in a way that the problem feels."""
    crowd = _crowd_of(results, evaluator)
    if crowd is None:
        return []
    names = evaluator.outputs[:_OUTPUTS] if evaluator.judging.origins else evaluator.needed
    for name, values in _leading_elements(results, names).items():
        percents = _scatter(values, crowd)
        percents[_is_sloped(values, crowd)] = 0.0
        if percents.any() and _matters(evaluator, results, crowd.close, name, values, np.flatnonzero(percents)):
            percent = np.median(percents[percents > 0])
            text = (
                f"Output '{name}' differs by about {percent:.1f}% between designs that are nearly the same, so the "
                "best may just have been lucky. If `swarmdist check --repeat` finds the simulator noisy, add "
                "noisy = true and resume the run."
            )
            return [Diagnostic(Topic.NOISE, text)]
    return []


def _leading_elements(results: list[Simulation], names: list[str]) -> dict[str, Array]:
    """The first elements of each output that is real and of one length, with a row for each result."""
    rows: dict[str, list[Array]] = {name: [] for name in names}
    for result in results:
        outputs = arrays_of(result)
        for name, its_rows in rows.items():
            its_rows.append(np.ravel(outputs.get(name, ""))[:_ELEMENTS].copy())  # a view would keep the whole
    return {
        name: np.array(its_rows)
        for name, its_rows in rows.items()
        if len({len(row) for row in its_rows}) == 1 and all(row.dtype.kind == "f" for row in its_rows)
    }


def _is_sloped(values: Array, crowd: _Crowd) -> Mask:
    """Which elements' differences between near designs are mostly explained by one slope."""
    steps = crowd.near.differences(crowd.positions)
    differences = crowd.near.differences(values)
    residuals = differences - steps @ np.linalg.lstsq(steps, differences)[0]
    return np.asarray(np.linalg.norm(residuals, axis=0) <= _UNEXPLAINED * np.linalg.norm(differences, axis=0))


def _scatter(values: Array, crowd: _Crowd) -> Array:
    """Each element's scatter in percent, if its differences do not shrink with the distance, and else 0."""
    close = np.abs(crowd.close.differences(values))
    typical = np.median(close, axis=0)
    size = np.median(np.abs(values[crowd.close.first]), axis=0)
    roughest_wide = np.quantile(np.abs(crowd.wide.differences(values)), 0.9, axis=0)
    is_rough = (typical > _ALIKE * roughest_wide) & (typical > _LEAST_SCATTER * size) & close.all(axis=0)
    # Along an active limit of 0 the search itself leaves a large scatter, but no more than the slopes allow.
    steepest = (np.abs(crowd.far.differences(values)) / crowd.far.gaps[:, None]).max(axis=0)
    is_rough &= (typical < _MOST_SCATTER * size) | (typical > steepest * crowd.close.gaps.max())
    return np.where(is_rough, 100 * typical / (np.maximum(size, typical) + 1e-300), 0.0)


def _matters(
    evaluator: Evaluator, results: list[Simulation], close: _Pairs, name: str, values: Array, elements: Indices
) -> bool:
    """Whether an objective or a constraint feels it when results take some elements from their closest neighbours.

    The round-off in a stress that should be 0 scatters wildly, and changes nothing.
    """

    def figures(result: Simulation, neighbours_values: Array | None = None) -> Array:
        outputs = arrays_of(result)
        if neighbours_values is not None:
            mixed = np.array(outputs[name], dtype=float)
            mixed.flat[elements] = neighbours_values[elements]
            outputs[name] = mixed if mixed.ndim else float(mixed)
        assessment = evaluator.assess(result.x, outputs)
        objectives = assessment.objectives or [assessment.objective or 0.0]
        return np.concatenate([objectives, assessment.rows])

    sample = results[:: len(results) // _PAIRS]
    try:
        spread = np.ptp([figures(result) for result in sample], axis=0)
        changes = [
            np.abs(figures(results[first], values[second]) - figures(results[first]))
            for first, second in zip(close.first, close.second, strict=True)
        ]
        felt = np.median(changes, axis=0)
    except (EvaluationError, ValueError):  # the mixture is undefined, or the rows differ in number
        return True
    return bool((felt > _LEAST_FELT * spread).any())
