"""Holding the arrays of earlier results against the simulator's own, as soon as it has given any."""

from collections.abc import Iterator

import numpy as np

from swarmdist.coordinator.history import resume
from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.recorder import Recorder
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import EvaluationError, counted
from swarmdist.problem.axes import describe_shape, is_curve
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.simulator import Outcome, Outputs, Simulator
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import Simulation, arrays_of


class ShapeCheck:
    """A result of another length is withdrawn. A flat one, where the simulator gives a matrix, is judged anew."""

    def __init__(self, recorder: Recorder, simulator: Simulator) -> None:
        self._recorder, self._simulator, self._needed = recorder, simulator, recorder.screen.evaluator.needed
        self._strangers: set[Key] = set()  # designs whose results come from elsewhere, and may have any length
        self._known, self._done = self._latest_own(), bool(recorder.ledger.statement.cases)  # whose lengths may differ

    def _latest_own(self) -> Outputs:
        own = (s for s in reversed(self._recorder.ledger.simulations) if s.status == "ok" and s.pool is not None)
        return next(map(arrays_of, own), {})

    def objection(self, x: Design, outputs: Outputs) -> str | None:
        """To a result from elsewhere, by what is known so far. It is looked at again after the next simulation."""
        self._strangers.add(design_key(x))
        return next(self._faults(outputs, stranger=True), None)

    def _faults(self, outputs: Outputs, stranger: bool) -> Iterator[str]:
        for name in (name for name in self._needed if name in self._known and name in outputs):
            own, true = outputs[name], self._known[name]
            turned = np.ndim(true) > 1 and np.shape(own) != np.shape(true) and not is_curve(np.shape(own) or (1,))
            if stranger and (np.size(own) != np.size(true) or turned):
                counts = (describe_shape(np.shape(each)) for each in (own, true))
                yield "its '{}' has {}, and the simulator's has {}".format(name, *counts)
            elif np.iscomplexobj(true) and not np.iscomplexobj(own) and not self._simulator.in_process:
                yield f"its '{name}' is real, and the simulator's is complex"

    def _reshaped(self, earlier: Simulation, outputs: Outputs) -> Outputs | None:
        """Its outputs in the simulator's shapes, if that changes how it fares."""
        flat = [name for name in self._needed if np.ndim(outputs.get(name, 0)) == 1 and np.ndim(self._known[name]) > 1]
        own = {
            name: outputs[name].reshape(self._known[name].shape)
            for name in flat
            if outputs[name].size == self._known[name].size
        }
        evaluator = self._recorder.screen.evaluator
        try:
            before, after = (
                (evaluator.assess(earlier.x, each) for each in (outputs, outputs | own)) if own else (None, None)
            )
        except EvaluationError:
            return outputs | own
        return outputs | own if before != after else None

    def review(self) -> None:
        """Called after each result. Only the first matters."""
        if self._done:
            return
        recorder, self._known, self._done = self._recorder, self._latest_own(), True
        is_plain = all(np.ndim(self._known[name]) < 2 and np.isrealobj(self._known[name]) for name in self._needed)
        faulty: dict[int, str] = {}
        mended: list[tuple[Simulation, Outputs]] = []
        for earlier in (own for own in recorder.ledger.simulations if own.status == "ok"):
            stranger = earlier.pool is None and design_key(earlier.x) in self._strangers
            if not stranger and is_plain:
                continue
            if fault := next(self._faults(outputs := arrays_of(earlier), stranger), None):
                faulty[earlier.id] = f"{earlier.source or f'simulation {earlier.id}'}: {fault}"
            elif reshaped := self._reshaped(earlier, outputs):
                mended.append((earlier, reshaped))
        if faulty:
            first = next(iter(faulty.values()))
            recorder.warn(
                [Diagnostic(Topic.PRIOR_RESULTS, f"Results: {len(faulty)} withdrawn. The first, {first}.", "withdrawn")]
            )
        if mended:
            text = f"{counted(len(mended), 'earlier result')} with a matrix as a flat list: judged anew, in its shape."
            recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, text, "reshaped")])
        if faulty or mended:
            self._begin_anew([*faulty, *(earlier.id for earlier, _ in mended)], mended)

    def _begin_anew(self, withdrawn: list[int], mended: list[tuple[Simulation, Outputs]]) -> None:
        recorder, screen = self._recorder, self._recorder.screen
        recorder.withdraw(withdrawn, "its arrays are not of the simulator's shape")
        resume.recall(recorder, self._simulator)
        for earlier, outputs in mended:
            trial = screen.admit(*screen.evaluator.codec.place(earlier.x), screen.check(earlier.x))
            admit_result(
                recorder, trial, Outcome("ok", outputs), earlier.source or f"simulation {earlier.id}, reshaped"
            )

    def close(self) -> None:
        """Say so if the best design rests on arrays that nothing has been compared with."""
        best = self._recorder.ledger.best
        if best and not self._known and design_key(best.x) in self._strangers:
            arrays = (name for name, value in arrays_of(best).items() if name in self._needed and np.ndim(value))
            if name := next(arrays, None):
                text = (
                    f"Results: no simulation has shown how many values '{name}' has, so those of {best.source} may be "
                    "only a part. Check that design with `swarmdist check --at`."
                )
                self._recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, text, "unchecked")])
