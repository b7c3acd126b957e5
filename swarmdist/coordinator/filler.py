"""Guesses for the outputs that some results lack. They are for the search alone, and are never recorded."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.swarm.interface import Space

if TYPE_CHECKING:
    from swarmdist.swarm.models.modeller import Modeller

_MOST_DONORS = 100  # of the nearest whole results
_MOST_MODELLED = 200  # values of one output. A longer one is the nearest whole result's
_LATEST = 1000  # simulations, among which results are looked for


class Guess(NamedTuple):
    """A result that lacks outputs, with those filled in."""

    result: Simulation
    outputs: Outputs


class Filler:
    """A guess is what a model of the whole results nearby predicts, so it tells the search's own models nothing new."""

    def __init__(self, space: Space, ledger: Ledger) -> None:
        self._space = space
        self._ledger = ledger
        self._places: dict[int, Array | None] = {}  # by simulation

    @cached_property
    def _modeller(self) -> "Modeller":
        from swarmdist.swarm.models.modeller import Modeller  # SciPy is slow to import

        return Modeller(self._space)

    def _results(self, case: str | None, are_lacking: bool) -> list[Simulation]:
        ledger = self._ledger
        return [
            each
            for each in ledger.simulations[-_LATEST:]
            if each.status == "ok" and each.case == case and (each.id in ledger.lacking) == are_lacking
        ]

    def _nearest(self, x: Design, results: Sequence[Simulation], most: int) -> tuple[list[Simulation], Array]:
        """Those of some results that are nearest to a design, with their places."""
        scaling = self._modeller.scaling
        for result in results:
            if result.id not in self._places:
                self._places[result.id] = scaling.place(result.x)
        centre = scaling.place(x)
        placed = [result for result in results if self._places[result.id] is not None and centre is not None]
        if centre is None or not placed:
            return [], np.empty(0)
        z = np.array([self._places[result.id] for result in placed])
        order = np.argsort(np.linalg.norm(scaling.embed(z) - scaling.embed(centre), axis=1), kind="stable")[:most]
        return [placed[index] for index in order], z[order]

    def is_outdated_by(self, whole: Simulation) -> bool:
        """Whether a new whole result is the first to go by, or the one with which guesses first have slopes."""
        if not self._ledger.lacking:
            return False
        return len(self._results(whole.case, are_lacking=False)) in (1, self._space.size + 1)

    def filled(self, x: Design, outputs: Outputs, case: str | None) -> Outputs:
        """Some outputs, with guesses for those that they lack, as far as any result has them."""
        names = self._space.evaluator.lacks(outputs, case)
        if not names:
            return outputs
        z = self._modeller.scaling.place(x)
        return outputs if z is None else self._guesses(x, case, names, z[None])[0] | outputs

    def revised_near(self, whole: Simulation) -> list[Guess]:
        """New guesses for the results near a whole one that has just come."""
        if not self._ledger.lacking:
            return []
        results, z = self._nearest(whole.x, self._results(whole.case, are_lacking=True), 2 * self._space.size + 2)
        if not results:
            return []
        known = list(map(arrays_of, results))
        names = {name for outputs in known for name in self._space.evaluator.lacks(outputs, whole.case)}
        guesses = self._guesses(whole.x, whole.case, sorted(names), z)
        return [Guess(result, guess | found) for result, guess, found in zip(results, guesses, known, strict=True)]

    def _guesses(self, centre: Design, case: str | None, names: Sequence[str], targets: Array) -> list[Outputs]:
        """Some outputs at each of the `targets`, from the whole results near a design."""
        donors, z = self._nearest(centre, self._results(case, are_lacking=False), _MOST_DONORS)
        nearest = arrays_of(donors[0]) if donors else {}
        copied = {name: nearest[name] for name in names if name in nearest}
        guesses: list[Outputs] = [dict(copied) for _ in targets]
        modelled = [name for name in copied if _can_be_modelled(copied[name])]
        if not modelled:
            return guesses
        known = list(map(arrays_of, donors))
        for name in modelled:
            predictions = self._predictions(name, np.shape(copied[name]), known, z, targets)
            for guess, prediction in zip(guesses, predictions, strict=True):
                guess[name] = prediction
        return guesses

    def _predictions(
        self, name: str, shape: tuple[int, ...], known: Sequence[Outputs], z: Array, targets: Array
    ) -> list[Array | float]:
        """One output at each target, by a model of those `known` results, at `z`, in which it has this shape."""
        from swarmdist.swarm.models.filling import predicted

        alike = [index for index, outputs in enumerate(known) if np.shape(outputs.get(name, ())) == shape]
        values = np.array([np.ravel(known[index][name]) for index in alike], dtype=float)
        rows = predicted(self._modeller, z[alike], values, targets)
        if shape:
            return [row.reshape(shape) for row in rows]
        return [float(row[0]) for row in rows]


def _can_be_modelled(value: object) -> bool:
    values = np.asarray(value)
    return values.dtype.kind == "f" and values.size <= _MOST_MODELLED
