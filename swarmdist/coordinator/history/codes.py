"""Numbers in earlier results that look like codes for failure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.failure_signs import likely_codes
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs


class Codes:
    """A code counts only in an element that an expression reads, and that is not the same in every row."""

    def __init__(self, priors: Sequence[PriorResult], evaluator: Evaluator) -> None:
        self._priors = priors
        self._evaluator = evaluator
        self._varying = {name: self._varying_elements(name) for name in evaluator.needed}
        if not any(map(np.any, self._varying.values())):  # only beside others that move is a constant sound
            self._varying = dict.fromkeys(evaluator.needed, True)
        self._codes = [(name, code) for name in evaluator.needed for code in self._codes_in(name)]

    def _varying_elements(self, name: str) -> Any:
        """A mask of the elements of an output that differ between rows. If its shape does, just True."""
        first: Any = None
        varying: Any = False
        for prior in self._priors:
            if not prior.outputs or name not in prior.outputs:
                continue
            value = np.asarray(prior.outputs[name])
            if first is None:
                first = value
            elif value.shape != first.shape or value.dtype.kind != first.dtype.kind:
                return True
            else:
                varying = varying | (value != first)
        return varying

    def _codes_in(self, name: str) -> list[float]:
        samples = []
        for prior in self._priors:
            if prior.outputs and name in prior.outputs:
                values = np.asarray(prior.outputs[name])[self._varying[name]]
                if values.dtype.kind == "f" and values.size:
                    samples += [values.min(), np.median(values), values.max()]
        return likely_codes(np.array(samples)) if samples else []

    def found_in(self, prior: PriorResult) -> tuple[str, float] | None:
        """The first output of a row that holds a code which counts, and that code."""
        outputs = prior.outputs or {}
        for name, code in self._codes:
            if name not in outputs:
                continue
            coded = (outputs[name] == code) & self._varying[name]
            if np.any(coded) and self._is_read(prior, name, coded):
                return name, code
        return None

    def _is_read(self, prior: PriorResult, name: str, elements: Any) -> bool:
        """Whether the objectives or the limits move, if some elements of an output go beyond all its others."""
        outputs = dict(prior.outputs or {})
        if np.all(elements):
            return True
        beyond = 2 * np.abs(outputs[name]).max()
        try:
            figures = [
                self._figures(prior, outputs | {name: np.where(elements, value, outputs[name])})
                for value in (outputs[name], -beyond, beyond)
            ]
        except (EvaluationError, KeyError):  # the row is no result of this problem anyway
            return True
        return not all(np.array_equal(figures[0], other) for other in figures[1:])

    def _figures(self, prior: PriorResult, outputs: Outputs) -> Any:
        """The objectives and the rows of the limits, if a design had these outputs in every case."""
        evaluator = self._evaluator
        evaluator.learn_shapes(outputs)
        flat = evaluator.flat(dict.fromkeys(evaluator.cases or [""], outputs))
        assessment = evaluator.assess(prior.x, flat)
        return np.hstack([assessment.objective or 0.0, assessment.objectives, assessment.rows])
