"""Holding the arrays of earlier results against the simulator's own, as soon as it has given any."""

from typing import Any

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
        self._recorder = recorder
        self._simulator = simulator
        self._needed = recorder.screen.evaluator.needed
        self._foreign: set[Key] = set()  # designs whose results come from elsewhere, and may have any length
        self._reference = self._latest_simulated()
        self._is_done = bool(recorder.ledger.statement.cases)  # their lengths may rightly differ

    def _latest_simulated(self) -> Outputs:
        """The outputs of the latest result that this run has simulated itself. Without one they are empty."""
        ledger = self._recorder.ledger
        for simulation in reversed(ledger.simulations):
            if simulation.status == "ok" and simulation.pool is not None and simulation.id not in ledger.lacking:
                return arrays_of(simulation)
        return {}

    def objection(self, x: Design, outputs: Outputs) -> str | None:
        """Why a result from elsewhere does not fit, if that shows already. `review` will look at it again."""
        self._foreign.add(design_key(x))
        return self._fault(outputs, is_foreign=True)

    def _fault(self, outputs: Outputs, is_foreign: bool) -> str | None:
        """The first way in which some outputs are unlike the simulator's."""
        for name in self._needed:
            if name not in self._reference or name not in outputs:
                continue
            value, expected = outputs[name], self._reference[name]
            if is_foreign and not _has_shape_of(value, expected):
                has, wanted = describe_shape(np.shape(value)), describe_shape(np.shape(expected))
                return f"its '{name}' has {has}, and the simulator's has {wanted}"
            if np.iscomplexobj(expected) and not np.iscomplexobj(value) and not self._simulator.in_process:
                return f"its '{name}' is real, and the simulator's is complex"
        return None

    def _reshaped(self, earlier: Simulation, outputs: Outputs) -> Outputs | None:
        """A result's outputs with its flat lists as the simulator's matrices, if that changes how it fares."""
        matrices = {}
        for name in self._needed:
            value, expected = outputs.get(name, 0), self._reference[name]
            if np.ndim(value) == 1 and np.ndim(expected) > 1 and value.size == expected.size:
                matrices[name] = value.reshape(expected.shape)
        if not matrices:
            return None
        reshaped = outputs | matrices
        evaluator = self._recorder.screen.evaluator
        try:
            fares_alike = evaluator.assess(earlier.x, outputs) == evaluator.assess(earlier.x, reshaped)
        except EvaluationError:
            return reshaped
        return None if fares_alike else reshaped

    def review(self) -> None:
        """Hold every result against the first that this start has simulated. Later calls do nothing."""
        if self._is_done:
            return
        self._reference = self._latest_simulated()
        if not self._reference and self._needed:
            return
        self._is_done = True
        faults: dict[int, str] = {}  # by simulation
        mended: list[tuple[Simulation, Outputs]] = []
        for earlier in self._doubtful_results():
            outputs = arrays_of(earlier)
            if fault := self._fault(outputs, self._is_foreign(earlier)):
                where = earlier.source or f"simulation {earlier.id}"
                faults[earlier.id] = f"{where}: {fault}"
            elif reshaped := self._reshaped(earlier, outputs):
                mended.append((earlier, reshaped))
        if faults:
            first = faults[min(faults)]
            self._warn("withdrawn", f"Results: {len(faults)} withdrawn. The first, {first}.")
        if mended:
            results = counted(len(mended), "earlier result")
            self._warn("reshaped", f"{results} with a matrix as a flat list: judged anew, in its shape.")
        if faults or mended:
            self._begin_anew(list(faults), mended)

    def _is_foreign(self, result: Simulation) -> bool:
        return result.pool is None and design_key(result.x) in self._foreign

    def _doubtful_results(self) -> list[Simulation]:
        """Those from elsewhere. If the simulator gives a matrix or a complex number, all: older formats had neither."""
        ledger = self._recorder.ledger
        results = [each for each in ledger.simulations if each.status == "ok" and each.id not in ledger.lacking]
        expected = [self._reference[name] for name in self._needed]
        if all(np.ndim(value) < 2 and np.isrealobj(value) for value in expected):
            return [result for result in results if self._is_foreign(result)]
        return results

    def _begin_anew(self, faulty: list[int], mended: list[tuple[Simulation, Outputs]]) -> None:
        """Withdraw both kinds of result, show the algorithm the others again, and take the mended ones back in."""
        recorder, screen = self._recorder, self._recorder.screen
        withdrawn = faulty + [earlier.id for earlier, _ in mended]
        recorder.withdraw(withdrawn, "its arrays are not of the simulator's shape")
        resume.refresh_search(recorder, self._simulator)
        for earlier, outputs in mended:
            x, position = screen.evaluator.codec.place(earlier.x)
            trial = screen.admit(x, position, screen.check(earlier.x))
            source = earlier.source or f"simulation {earlier.id}, reshaped"
            admit_result(recorder, trial, Outcome("ok", outputs), source)

    def close(self) -> None:
        """Say so if the best design rests on arrays that nothing has been compared with."""
        best = self._recorder.ledger.best
        if best is None or self._reference or design_key(best.x) not in self._foreign:
            return
        arrays = [name for name, value in arrays_of(best).items() if name in self._needed and np.ndim(value)]
        if arrays:
            self._warn(
                "unchecked",
                f"Results: no simulation has shown how many values '{arrays[0]}' has, so those of {best.source} may be "
                "only a part. Check that design with `swarmdist check --at`.",
            )

    def _warn(self, subject: str, text: str) -> None:
        self._recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, text, subject)])


def _has_shape_of(value: Any, expected: Any) -> bool:
    """Whether a value has as many elements as expected and, of a matrix, either its shape or that of a flat list."""
    if np.size(value) != np.size(expected):
        return False
    return np.ndim(expected) < 2 or np.shape(value) == np.shape(expected) or is_curve(np.shape(value) or (1,))
