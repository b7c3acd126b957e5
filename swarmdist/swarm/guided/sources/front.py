"""The swarm for several objectives. Its particles fly on the models, led by members of the predicted front, and the
design of the largest expected gain in hypervolume is simulated."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import moocore
import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.response import ResponseModel, log_chance_met
from swarmdist.swarm.guided.sources.draws import log_uniform, perturbed, velocity_moves
from swarmdist.swarm.guided.sources.hypervolume import TRADE_OFF, Frame, expected_gains, gains
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import squared_distances
from swarmdist.swarm.models.classifier import chance_to_work

_DIRECTIONS, _FOCUS = 80, 8  # a particle each; then the best few go on, with as many each: cover against time
_ROUNDS, _FOCUSED_ROUNDS = 7, 5  # of flight per proposal: precision against time
_OPTIMISM = (0.0, 0.0, 1.0, 0.0, 2.0)  # likely errors by which objectives are hoped to be better, in turn
_LEAST_HOPE = 0.5  # the same in choosing the finalists
_DOUBT = 1.0  # and by which they are feared to be worse
_LEAST_FRAME = 0.6  # of the simulated front, even if the models foresee one design that beats it all
_CAUTION = (1.0, 0.3, 0.5)  # likely errors kept from each limit, in turn
_REACHES, _MOST_SPARSITY = (0.002, 0.5), 1.3  # of a perturbation
_SHIFTS = (0.01, 1.0)  # of the difference between two leaders, by which a third is moved along the front
_PENALTY, _LEAST_PENALTY = 1e3, 0.01  # on a predicted violation, in spreads of its row; and on any at all
_LEAST_CHANCE = 0.3  # to work, below which a design counts as infeasible
_FINALISTS, _PROJECTIONS, _PROJECTION_STEPS = 16, 2, 5  # choice against time
_GOOD_FORECAST = 0.08  # of the front's extent
_EXPANSION, _SHRINK, _LEAST_RADIUS = 1.3, 0.7, 0.2  # long steps against a model that is poor far from the front
_LEVEL_ROOM = 0.5  # added to the radius where there are levels, so that the next one and any category stay in reach
_CLEARANCE = 1e-4  # of the box, from every known design


class _Flock(NamedTuple):
    """Designs, and what the models say of them."""

    z: Array
    means: Array
    errors: Array
    breach: Array  # 0 where it is expected to be feasible
    log_chance: Array  # that it is
    floors: Array

    def hoped(self, optimism: float) -> Array:
        return np.maximum(self.means - optimism * self.errors, self.floors)

    def __add__(self, other: "_Flock") -> "_Flock":  # type: ignore[override]
        return _Flock(*map(np.concatenate, zip(self, other, strict=True)))

    def pick(self, index: NDArray[np.intp]) -> "_Flock":
        return _Flock(*(field[index] for field in self))


class FrontSwarm:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._memory: dict[float, Array] = {}  # the predicted front, by the optimism under which it was found
        self._turn = 0
        self._radius = self._widest = float(
            np.sqrt(state.scaling.size)
        )  # from the front, within which models are trusted
        self._forecasts: dict[bytes, tuple[Array, Array]] = {}  # of the designs in flight, and the extent of the front

    def propose(
        self, model: ResponseModel, known: Array, values: Array, flying: Collection[Array], caution: float = 0.0
    ) -> Array | None:
        """A new design. The front so far has the designs `known`, with the objectives `values`."""
        state, hurry = self._state, self._state.context.hurry
        self._turn += 1
        optimism = _OPTIMISM[self._turn % len(_OPTIMISM)]
        judge = self._judge(model, caution + _CAUTION[self._turn % len(_CAUTION)], known)
        if flying:
            awaited = judge(np.array(list(flying)))
            values = np.vstack([values, awaited.hoped(0.0)[awaited.log_chance > np.log(_LEAST_CHANCE)]])
        flock = judge(np.vstack([known, *self._memory.values()]))
        directions = np.abs(state.rng.standard_normal((_DIRECTIONS, values.shape[1]))) + 1e-3
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)

        found = Frame.around(values, model.typical)

        def frame() -> Frame:
            """Wide enough for the front as it is hoped to be, as it is sure to be, and for most of it as it is."""
            fronts = (np.vstack([values, flock.hoped(own)[flock.breach == 0]]) for own in (optimism, -_DOUBT))
            least = Frame(found.ideal, _LEAST_FRAME * found.extent)
            return Frame.covering([least, *(Frame.around(own, model.typical) for own in fronts)])

        flock = self._fly(flock, judge, frame(), directions, optimism, 1 if hurry else _ROUNDS)
        self._memory[optimism], own = flock.z, frame()
        front = own.apply(moocore.filter_dominated(values))
        for focused in (False,) if hurry else (False, True):
            if focused:
                directions = np.maximum(1 - own.apply(flock.hoped(optimism))[:_FOCUS], 1e-3)
                directions = np.repeat(directions / np.linalg.norm(directions, axis=1, keepdims=True), _FOCUS, axis=0)
                flock += self._fly(flock, judge, own, directions, optimism, _FOCUSED_ROUNDS)
            flock = self._fresh(flock)
            hoped = gains(front, own.apply(flock.hoped(max(optimism, _LEAST_HOPE)))) * np.exp(flock.log_chance)
            flock = flock.pick(np.argsort(-hoped, kind="stable")[:_FINALISTS])
            if not len(flock.z):
                return None
        means = own.apply(flock.hoped(optimism))
        worth = expected_gains(front, means, flock.errors / own.extent, own.apply(model.floors), state.rng) * np.exp(
            flock.log_chance
        )
        if not worth.any():
            return None
        best = int(worth.argmax())
        self._forecasts[flock.z[best].tobytes()] = flock.means[best], own.extent
        return np.asarray(flock.z[best])

    def tell(self, z: Array, objectives: Sequence[float]) -> None:
        """Trust the models less far after a poor forecast, and further after a good one."""
        if (forecast := self._forecasts.pop(z.tobytes(), None)) and objectives:
            good = (np.abs(objectives - forecast[0]) < _GOOD_FORECAST * forecast[1]).all()
            self._radius = min(max(self._radius * (_EXPANSION if good else _SHRINK), _LEAST_RADIUS), self._widest)

    def _judge(self, model: ResponseModel, caution: float, known: Array) -> Callable[[Array], _Flock]:
        state = self._state
        spreads = np.ptp(model.predict(np.array([point.z for point in state.archive.points[-50:]])).rows, axis=0)
        places, radius = state.scaling.embed(known), self._radius + (state.scaling.has_levels * _LEVEL_ROOM)

        def judge(z: Array) -> _Flock:
            means, rows, errors, row_errors = model.predict(z, with_errors=True)
            errors = np.minimum(errors, model.typical - model.floors)
            works = chance_to_work(state.scaling, state.archive, z) if state.builder.learn_failures else np.ones(len(z))
            breach = (np.maximum(rows + caution * row_errors, 0.0) / (spreads + 1e-100)).sum(axis=1)
            breach = np.nan_to_num(breach, nan=1e9) + np.maximum(_LEAST_CHANCE - works, 0.0)
            away = np.sqrt(squared_distances(state.scaling.embed(z), places).min(axis=1))
            breach += np.maximum(away - radius, 0.0)
            return _Flock(
                z,
                means,
                errors,
                breach,
                np.nan_to_num(log_chance_met(rows, row_errors) + np.log(works), nan=-np.inf),
                np.tile(model.floors, (len(z), 1)),
            )

        return judge

    def _fly(
        self,
        flock: _Flock,
        judge: Callable[[Array], _Flock],
        frame: Frame,
        directions: Array,
        optimism: float,
        rounds: int,
    ) -> _Flock:
        """Each particle seeks the front along its own direction from the reference point, and a few seek its ends."""
        scaling, rng = self._state.scaling, self._state.rng

        def losses(own: _Flock) -> Array:
            values = frame.apply(own.hoped(optimism))
            along = np.max(
                [(column[:, None] - 1) / weights for column, weights in zip(values.T, directions.T, strict=True)],
                axis=0,
            )
            common = TRADE_OFF * values.sum(axis=1) + _PENALTY * own.breach + _LEAST_PENALTY * (own.breach > 0)
            return np.asarray(np.hstack([along, values, values]) + common[:, None])

        table = losses(flock)
        leaders, records = flock.pick(table.argmin(axis=0)), table.min(axis=0)
        places, count = leaders.z, len(records)
        velocities = np.zeros_like(places)
        for _ in range(rounds):
            others = leaders.z[rng.integers(count, size=(2, count))]
            moved = scaling.snap(velocity_moves(scaling, rng, places, velocities, leaders.z, others[0], 0.0))
            places, velocities = moved, moved - places
            reach = log_uniform(rng, _REACHES, count)
            stirred = perturbed(scaling, rng, leaders.z, reach, rng.uniform(0, _MOST_SPARSITY, (count, 1)))
            shares = log_uniform(rng, _SHIFTS, count)
            shifted = np.where(scaling.unordered, leaders.z, leaders.z + shares * (others[1] - others[0]))
            draws = judge(scaling.snap(np.vstack([moved, stirred, shifted])))
            draws, table = self._allowed(draws, losses(draws), records, judge, losses)
            better = table.min(axis=0) < records
            leaders = (leaders + draws).pick(np.where(better, count + table.argmin(axis=0), np.arange(count)))
            records = np.minimum(records, table.min(axis=0))
        return leaders.pick(np.unique(leaders.z, axis=0, return_index=True)[1])

    def _allowed(
        self,
        draws: _Flock,
        table: Array,
        records: Array,
        judge: Callable[[Array], _Flock],
        losses: Callable[[_Flock], Array],
    ) -> tuple[_Flock, Array]:
        """Check only the draws that would take a lead. A few of those that are not allowed are projected."""
        cheap = self._state.cheap
        if not cheap.exists:
            return draws, table
        checked, refused = np.zeros(len(table), dtype=bool), np.zeros(0, dtype=int)
        for _ in range(2):
            due = np.unique(table.argmin(axis=0)[table.min(axis=0) < records])
            if (due := due[~checked[due]]).size:
                checked[due] = True
                refused = np.append(refused, due[cheap.excess(cheap.values(draws.z[due])).max(axis=1) > 0])
                table[refused] = np.inf
        table[~checked] = np.inf
        chosen = self._state.rng.permutation(refused)[:_PROJECTIONS]
        projected = [z for i in chosen if (z := cheap.project(draws.z[i], iterations=_PROJECTION_STEPS)) is not None]
        if not projected:
            return draws, table
        more = judge(np.array(projected))
        return draws + more, np.vstack([table, losses(more)])

    def _fresh(self, flock: _Flock) -> _Flock:
        state = self._state
        room = squared_distances(state.scaling.embed(flock.z), state.taken()).min(axis=1)
        clear = np.flatnonzero(room > _CLEARANCE**2)
        # Only levels, conditions or a deck's rounding can make a known design of one that is clear of them all.
        space = state.context.space
        coarse = space.resolution.any() or space._codec.conditions or space.discrete.any()
        return flock.pick(np.array([index for index in clear if not coarse or state.is_new(flock.z[index])], dtype=int))
