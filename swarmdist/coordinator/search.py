"""The algorithm of one start, with the estimates that the coordinator keeps for it under noise."""

import array
import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from swarmdist.coordinator.jobs import Request
from swarmdist.errors import InputError, shorten
from swarmdist.problem.axes import Array
from swarmdist.problem.evaluator import Assessment
from swarmdist.problem.json_values import MOST_VALUES
from swarmdist.problem.variables import Design
from swarmdist.swarm.guided.settings import GuidedSettings
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, ModelBased, Proposal, Settings, TrainingResult
from swarmdist.swarm.studies import Sampler

_NO_LIMIT = contextlib.nullcontext()


def _as_sequence(rows: Any) -> Any:
    """Algorithms are promised a sequence, and an array is none."""
    if not isinstance(rows, np.ndarray):
        return rows
    if len(rows) > MOST_VALUES:
        return array.array("d", rows.tobytes())
    return rows.tolist()


def evaluation_of(cheap: Assessment, simulated: Assessment | None) -> Evaluation:
    """The answer for a design that has been simulated, or has failed."""
    if simulated is None:
        return Evaluation("failed", None, cheap.rows, cheap.violation)
    return Evaluation(
        "ok",
        simulated.objective,
        cheap.rows,
        cheap.violation,
        _as_sequence(simulated.rows),
        simulated.violation,
        _as_sequence(simulated.pieces),
        objectives=simulated.objectives,
        spans=simulated.spans,
    )


def _built(settings: Settings, context: Context) -> Algorithm:
    algorithm = settings.build(context)
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"the build() of {settings.name} must return a subclass of swarmdist.Algorithm.")
    if context.space.evaluator.needs_corners and not isinstance(algorithm, ModelBased | Sampler):
        from swarmdist.swarm.guided.robust import RobustWrapper  # SciPy is slow to import

        return RobustWrapper(algorithm, context)
    return algorithm


class Search:
    """The coordinator speaks to every algorithm through this, whatever that can do beyond `ask` and `tell`."""

    def __init__(self, settings: Settings, context: Context, noisy: bool) -> None:
        self.name = settings.name
        self._context = context
        self._shape = (context.space.size,)  # of a position
        if noisy:
            from swarmdist.swarm.models.estimates import Estimates  # SciPy is slow to import

            without = settings.without if isinstance(settings, GuidedSettings) else ()
            context.estimates = Estimates(context.space, without)
        self.algorithm = _built(settings, context)
        self._models = self.algorithm if isinstance(self.algorithm, ModelBased) else None
        self.training: tuple[Design, Sequence[TrainingResult]] | None = None  # as `train` was given it
        self.picks_cases = bool(self._models and self._models.picks_cases)
        self.takes_training = bool(self._models and self._models.takes_training)
        self.wants_terms = noisy or bool(self._models and self._models.wants_terms)
        self._has_adopted = False  # a result, since it last looked for designs whose corners are known
        self._has_looked = False
        self._blas = ThreadpoolController() if self.algorithm.linear_algebra or noisy else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_blas": bool(self._blas)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._blas = ThreadpoolController() if self._blas else None

    def one_thread(self) -> contextlib.AbstractContextManager[object]:
        """On matrices as small as an algorithm's, further BLAS threads only spin, and take cores from the workers."""
        return self._blas.limit(limits=1) if self._blas else _NO_LIMIT

    @property
    def is_finished(self) -> bool:
        """Whether it has proposed all that it ever will."""
        return isinstance(self.algorithm, Sampler) and self.algorithm.is_finished

    def ask(self) -> Proposal | None:
        """The next proposal. A user's algorithm may give a list for its position."""
        proposal = self.algorithm.ask()
        if proposal is None:
            return None
        try:
            if proposal.position.shape == self._shape:
                return proposal
        except AttributeError:  # it is no proposal, or its position is no array
            pass
        if not isinstance(proposal, Proposal) or np.shape(proposal.position) != self._shape:
            raise InputError(
                f"{self.name} proposed {shorten(repr(proposal), 80)}. Its ask() must give a Proposal of "
                f"{self._shape[0]} numbers from 0 to 1."
            )
        proposal.position = np.array(proposal.position, dtype=float)
        return proposal

    def answer(self, request: Request, evaluation: Evaluation) -> None:
        """Give the answer of a simulation to all who wait for it."""
        if self._context.estimates and evaluation.design:
            self._context.estimates.add(evaluation.design, request.position, evaluation)
        with self.one_thread():
            if request.is_unasked:
                self.algorithm.adopt(request.position, evaluation)
                self._has_adopted = True
            for proposal in request.proposals:
                self.algorithm.tell(proposal, evaluation)

    def judge_known_corners(self, at_once: bool) -> None:
        """Have it look among the results that it did not ask for: at the outset, and after that only `at_once`."""
        if self._models and self._has_adopted and (at_once or not self._has_looked):
            self._has_adopted = False
            with self.one_thread():
                self._models.judge_known_corners()
        self._has_looked = True

    def refresh_estimates(self, at_once: bool) -> bool:
        """Bring the estimates of a noisy simulator's designs up to date. Returns whether they have changed."""
        if not self._context.estimates:
            return False
        with self.one_thread():
            return bool(self._context.estimates.refresh(at_once))

    def train(self, former_best: Design, results: Sequence[TrainingResult]) -> None:
        self.training = former_best, results
        if self._models:
            with self.one_thread():
                self._models.train(former_best, results)

    def revise(self, evaluations: Sequence[Evaluation]) -> None:
        """Give it better guesses for results that lack outputs."""
        if self._models:
            self._models.revise(evaluations)

    def outliers(self) -> list[int]:
        """The simulations whose results the algorithm takes for failures."""
        return self._models.outliers() if self._models else []

    def forget_failure(self, position: Array) -> bool:
        """Returns whether the algorithm may now propose that design anew."""
        return bool(self._models and self._models.forget_failure(position))
