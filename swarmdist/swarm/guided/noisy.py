"""`guided` for a noisy simulator. The usual search finds the basin, refinement finds the optimum in it, and repeats
confirm it."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.sources.front import FrontSwarm
from swarmdist.swarm.guided.sources.refinement import Refinement
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal
from swarmdist.swarm.models.estimates import CONFIRMED, Estimate, Estimates
from swarmdist.swarm.models.replicates import Replicates

_SEARCH_ALONE, _SEARCH_OVER = 6, 40  # results per variable before refinement begins, and before it takes nearly all
_SHARES = 0.4, 0.9  # its share between the two, and after
# The same as shares of the budget, and then those from which only contenders are simulated, and only known ones.
_ALONE_UNTIL, _SHARED_UNTIL, _PROBING_UNTIL, _STEPPING_UNTIL = 0.25, 0.55, 0.88, 0.94
_FRONT_UNTIL = 0.8
_STEP_EVERY, _REPEAT_EVERY = 3, 10  # of its proposals; the others are probes
_CHALLENGER_EVERY, _OPTIMISM, _LEAST_CHANCE = 3, 2.0, 0.5  # of the repeats: one goes to a design that may yet be best
_FRONT_CAUTION = 1.8  # further standard errors from each limit


class NoisyGuided(Algorithm):
    linear_algebra = _models_terms = True

    def __init__(self, search: Algorithm, context: Context) -> None:
        self._search, self._context = search, context
        self._estimates: Estimates = context._estimates
        self._swarm = FrontSwarm(self._estimates.state)
        self._refinement: Refinement | None = None
        self._step: Array | None = None
        self._flying: dict[int, tuple[Array, Replicates | None]] = {}  # its own proposals
        self._adopted: set[bytes] = set()
        self._due = 0.0
        self._turn = self._repeats = 0

    def ask(self) -> Proposal | None:
        self._due += self._share()
        if self._due < 1 and (proposal := self._search.ask()):
            return proposal
        self._due = max(self._due - 1, 0.0)
        self._turn += 1
        self._estimates.state.cheap.forget()
        try:
            with np.errstate(all="ignore"):
                z = self._new_design()
        except np.linalg.LinAlgError:
            z = None
        if z is not None:
            proposal = Proposal(self._estimates.state.scaling.to_unit(z))
            self._flying[id(proposal)] = z, None
            return proposal
        if design := self._to_repeat():
            proposal = Proposal(design.position, _design=design.x)
            self._flying[id(proposal)] = design.mean.z, design
            return proposal
        return self._search.ask()

    def _progress(self) -> float:
        """Early by the results that are in flight, since a stage's last results must inform the next."""
        context = self._context
        return context.progress * (1 + (context.workers - 1) / (self._estimates.state.archive.told + context.workers))

    def _share(self) -> float:
        """Of the simulations, that the usual search does not get."""
        estimates, progress = self._estimates, self._progress()
        results = estimates.state.archive.told / (self._context.space.size + 2)
        hopeful = estimates.nearest and (estimates.nearest.chance > 1e-3 or estimates.nearest.design.mean.feasible)
        if not hopeful or (progress < _STEPPING_UNTIL and not estimates.model):
            return 0.0
        if progress >= _SHARED_UNTIL or self._context.space._several:
            return 1.0
        return 0.0 if results < _SEARCH_ALONE and progress < _ALONE_UNTIL else _SHARES[results >= _SEARCH_OVER]

    def _new_design(self) -> Array | None:
        """None if a repeat is due. A step may come again, and so be repeated too."""
        estimates, progress, model = self._estimates, self._progress(), self._estimates.model
        repeats = estimates.repeats + sum(design is not None for _, design in self._flying.values())
        if not model or not estimates.nearest or repeats < CONFIRMED or self._turn % _REPEAT_EVERY == 0:
            return None
        if self._context.space._several:
            return self._for_front() if progress < _FRONT_UNTIL else None
        if progress >= _STEPPING_UNTIL:
            return None
        if not self._refinement or self._refinement.model is not model:
            self._refinement = Refinement(estimates, model, (estimates.favourite() or estimates.nearest).design.mean)
            self._step = self._refinement.step()
            return self._step
        stepping = self._turn % _STEP_EVERY == 0 or progress >= _PROBING_UNTIL
        probe = None if stepping else self._refinement.probe()
        return self._step if probe is None else probe

    def _for_front(self) -> Array | None:
        estimates = self._estimates
        assert estimates.model and estimates.nearest
        front = estimates.recommended or [estimates.nearest]
        known, values = np.array([own.design.mean.z for own in front]), np.array([own.objectives for own in front])
        # Until the next fit, the latest results too count at their predicted values.
        latest = estimates.state.archive.points[
            len(estimates.state.archive.points) - (estimates.state.archive.told - estimates.model.told) :
        ]
        awaited = [*(z for z, _ in self._flying.values()), *(point.z for point in latest if point.ok)]
        return self._swarm.propose(estimates.model, known, values, awaited, _FRONT_CAUTION)

    def _to_repeat(self) -> Replicates | None:
        estimates = self._estimates
        self._repeats += 1
        flying = [design for _, design in self._flying.values()]

        def results(estimate: Estimate) -> int:
            return len(estimate.design.ids) + flying.count(estimate.design)

        def hope(estimate: Estimate) -> float:
            return float(estimate.objectives[0] - (0 if estimate.errors is None else _OPTIMISM * estimate.errors[0]))

        if self._context.space._several and estimates.recommended:
            return min(estimates.recommended, key=results).design
        best = estimates.favourite() or estimates.nearest
        rivals = [own for own in estimates.contenders if own is not best and own.chance > _LEAST_CHANCE]
        if best and rivals and self._repeats % _CHALLENGER_EVERY == 0 and results(best) > CONFIRMED:
            best = min([best, *rivals], key=hope)
        return best.design if best else None

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        """The estimates have had the result already. The usual search hears only of its own designs."""
        if (own := self._flying.pop(id(proposal), None)) is None:
            self._search.tell(proposal, evaluation)
            return
        self._swarm.tell(own[0], evaluation._objectives)
        if evaluation.status != "ok":
            self._step = None

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        if (key := position.tobytes()) not in self._adopted:
            self._adopted.add(key)
            self._search.adopt(position, evaluation)

    def _forget(self, position: Array) -> bool:
        state = self._estimates.state
        state.archive.forget_failure(state.scaling.from_unit(position))
        return self._search._forget(position)
