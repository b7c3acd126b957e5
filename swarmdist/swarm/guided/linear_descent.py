"""The descent for many real variables under simulated constraints: linear programs on the models' slopes.

With dozens of limits active, nearly every step oversteps one. So it walks from a base that may be infeasible, judged
by the objective plus the summed violation, and now and then restores that base to feasibility with short steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.guided.local.descent import Descent, Step
from swarmdist.swarm.guided.local_model import LocalModel
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import Point, stack
from swarmdist.swarm.models.least_distance import shortest

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.35, 0.4, 1e-4
_GROWTH, _SHRINK = 1.04, 0.95  # of the radius: slow, since one result says little about so many slopes
_STRAIGHT_GROWTH = 0.08  # further, after a step in the very direction of the last: that one was too short
# The price of a violation, in distance from its limit. A low one takes short cuts, and a high one stays feasible.
_FIRST_PRICE, _MOST_PRICE, _HARD_PRICE = 1.0, 10.0, 100.0  # the last is for cheap rows
_PRICE_GROWTH, _PRICE_DECAY = 1.2, 0.85  # after a restoration that failed or cost more than the price, and any other
_STUCK_GROWTH = 1.5  # when no step leaves an infeasible base
_RETREAT_GROWTH = 2.0  # when the base has strayed
_STRANDED_RADIUS = 0.05  # with nothing feasible, it begins anew from here: a plateau needs long steps
_PROBE_AFTER, _PROBE_RADIUS = 2, 0.15  # misses, below this radius; longer steps are probes enough
_PROBES, _PROBE_SHARE = 100, 0.1  # candidates, and the variables that each changes
_NEAR_SITES, _PRIOR = 3, 1e-3  # radii, beyond which a result says less of the slopes; and what is known without any
_RESTORE_AFTER = 7  # steps without a feasible result: early answers against progress
_RESTORING_MARGIN = 0.5  # of the violation: sure to land inside against a longer move
_FAILURE_WEIGHT = 5  # misses that a failure counts for, since it gives no slopes at all
_NEAR = 20  # times the violation: rows and bounds further off cannot bar a restoration
_MOVING_SHARE = 0.5  # of the variables, in a step made while others are in flight
# A linear program moves every variable as far as it may, even one that is at its best, and so zigzags. Sizes act as
# powers, whose curvature is in proportion to their slope, so their moves get such a quadratic cost.
_DAMPING = 0.5  # of a variable's slope in the objective: what it must gain to go the whole radius
_KNOTS = np.array([0.0, 0.12, 0.4, 1.0])  # radii, between which that cost is taken as straight
_SHORTEST = 1e-3  # radii
_DIFFERENCE = 1e-6


class _Linearisation(NamedTuple):
    """The problem at the base, with every function in units of its slope."""

    pieces: Array
    piece_slopes: Array
    unit: float
    rows: Array
    row_slopes: Array
    row_units: Array
    modelled: Mask  # the other rows are cheap


class LinearDescent(Descent):
    """`centre` is the best design, as for any descent. Steps begin at the base."""

    def __init__(self, state: SearchState, centre: Point) -> None:
        super().__init__(state, centre, _FIRST_RADIUS)
        self._base, self._price = centre, _FIRST_PRICE
        self._unjudged: list[tuple[Point, Step | None]] = []
        self._probes: list[Step] = []  # of those in flight or unjudged
        self._infeasible_steps = 0
        self._row_sizes = np.abs(stack([point.rows for point in state.archive.points if point.ok])).max(axis=0)
        self._heading = np.zeros(len(centre.z))  # of the last step that moved the base

    def propose(self) -> Step | None:
        if self.converged:
            return None
        self._retreat_if_astray()
        model = LocalModel(self._state.builder, self._base, self.radius)
        self._move_base(model)
        linear = self._linearised(model)
        if not self.centre.feasible and self.radius < _STRANDED_RADIUS:
            self.radius = _FIRST_RADIUS
        if self._misses >= _PROBE_AFTER and self.radius < _PROBE_RADIUS and "probes" not in self._state.without:
            self._misses = 0
            if step := self._step(self._probe_move(), restores=False):
                self._probes.append(step)
                return step
        violation = linear.rows.max(initial=0.0)
        worth_it = not self.centre.feasible or self._base.objective < self.centre.objective
        due = violation > 0 and worth_it and self._infeasible_steps >= _RESTORE_AFTER and not self.in_flight
        if due and (step := self._step(self._restoration(linear), restores=True)):
            return step
        if due:  # no move meets all the rows
            self._reprice(_PRICE_GROWTH)
            self._infeasible_steps = 0
        while not (step := self._step(self._solve(linear), restores=False)) and not self.in_flight:
            self._reprice(_STUCK_GROWTH if violation > 0 else 1.0)
            self.radius /= 2
            if self.radius < _SMALLEST_RADIUS:
                self.converged = True
                break
        return step

    def _retreat_if_astray(self) -> None:
        """Go back to the best design once the base is further beyond a limit than the opening ever was from it. A price
        that is too low leads ever further, to where no slope leads back."""
        rows, sizes = self._base.rows, self._row_sizes
        if self.centre.feasible and (rows > (sizes if len(sizes) == len(rows) else sizes.max())).any():
            self._base, self._infeasible_steps = self.centre, 0
            self.radius /= 2
            self._reprice(_RETREAT_GROWTH)

    def _reprice(self, factor: float) -> None:
        self._price = min(factor * self._price, _MOST_PRICE)

    def _probe_move(self) -> Array:
        """Of some sparse moves, the one whose slope the results say least about. Steps alone never free a variable
        from a bound at which a stale slope holds it."""
        rng, z = self._state.rng, self._base.z
        offsets = self._state.archive.places - z
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-300
        known = offsets / lengths / np.maximum(lengths / (_NEAR_SITES * self.radius), 1.0)
        information = known.T @ known + _PRIOR * np.eye(len(z))
        signs = np.where(np.minimum(z, 1 - z) < _DIFFERENCE, np.sign(0.5 - z), rng.choice([-1, 1], (_PROBES, len(z))))
        moves = np.clip(z + self.radius * signs * (rng.random(signs.shape) < _PROBE_SHARE), 0, 1) - z
        doubts = (moves * np.linalg.solve(information, moves.T).T).sum(axis=1) / ((moves**2).sum(axis=1) + 1e-300)
        return np.asarray(moves[doubts.argmax()])

    def _step(self, move: Array | None, restores: bool) -> Step | None:
        z = None if move is None else self._state.cheap.project(self._base.z + move)
        shortest_move = 0.0 if restores else _SHORTEST * self.radius
        if z is None or np.abs(z - self._base.z).max() <= shortest_move or not self._state.is_new(z):
            return None
        self.in_flight += 1
        return Step(z, self, self._base, self.radius, 0.0, auxiliary=restores)

    def _linearised(self, model: LocalModel) -> _Linearisation:
        z = self._base.z
        steps = _DIFFERENCE * np.where(z > 0.5, -1.0, 1.0)
        pieces, rows, _, _ = model.predict(np.vstack([z, z + np.diag(steps)]))
        cheap, cheap_slopes = self._state.cheap.relaxed(z, np.ones(len(z), dtype=bool), True)
        objective, slopes = (
            (pieces[0], (pieces[1:] - pieces[0]).T / steps) if pieces.size else (cheap[:1], cheap_slopes[:1])
        )
        unit = float(np.linalg.norm(slopes, axis=1).max()) + 1e-100
        row_slopes = np.vstack([(rows[1:] - rows[0]).T / steps, cheap_slopes[1:]])
        units = np.linalg.norm(row_slopes, axis=1) + 1e-100
        values = np.concatenate([rows[0], cheap[1:]]) / units
        modelled = np.arange(len(units)) < rows.shape[1]
        return _Linearisation(
            objective / unit, slopes / unit, unit, values, row_slopes / units[:, None], units, modelled
        )

    def _move_base(self, model: LocalModel) -> None:
        """Follow the results that are better than the base. The model reproduces them, in units that add up."""
        if not self._unjudged:
            return
        linear = self._linearised(model)

        def standing(point: Point) -> tuple[float, float]:
            pieces, rows, _, _ = model.predict(point.z[None])
            excess = np.maximum(rows[0] / linear.row_units[linear.modelled], 0.0)
            objective = pieces.max() if pieces.size else point.objective
            return float(objective / linear.unit + self._price * excess.sum()), float(excess.max(initial=0.0))

        for point, step in self._unjudged:
            (merit, violation), (base_merit, base_violation) = standing(point), standing(self._base)
            restores = step is not None and step.auxiliary
            better = point.passes and (violation < base_violation if restores else merit < base_merit)
            if restores:
                self._reprice(_PRICE_DECAY if better and merit <= base_merit else _PRICE_GROWTH)
            elif step in self._probes:
                self._probes.remove(step)
            elif step:
                self._misses = 0 if better else self._misses + 1
                shrink = _SHRINK if point.passes else _SHRINK**_FAILURE_WEIGHT
                factor = self._growth(point.z - step.centre.z) if better else shrink
                self.radius = min(factor * self.radius, _LARGEST_RADIUS)
            self._base = point if better else self._base
            self._infeasible_steps = 0 if point.feasible or (restores and not better) else self._infeasible_steps + 1
        self._unjudged = []

    def _growth(self, move: Array) -> float:
        former, self._heading = self._heading, move / (np.linalg.norm(move) + 1e-300)
        return _GROWTH + _STRAIGHT_GROWTH * max(float(former @ self._heading), 0.0)

    def _restoration(self, linear: _Linearisation) -> Array | None:
        """The shortest move that meets the rows with some to spare. The shorter it is, the less the slopes matter."""
        z, slopes, violation = self._base.z, linear.row_slopes, float(linear.rows.max())
        wanted = linear.rows / violation + _RESTORING_MARGIN * linear.modelled
        near = wanted > -_NEAR
        box, room = np.vstack([np.eye(len(z)), -np.eye(len(z))]), np.concatenate([z, 1 - z]) / violation
        move = shortest(
            np.vstack([-slopes[near], box[room < _NEAR]]), np.concatenate([wanted[near], -room[room < _NEAR]])
        )
        return None if move is None else violation * move * min(1.0, self.radius / (violation * np.abs(move).max()))

    def _solve(self, linear: _Linearisation) -> Array | None:
        """The move, from unknowns in radii: each variable's way between two knots, down and up; the largest piece; and
        each near row's violation."""
        z, size, radius, count = self._base.z, len(self._base.z), self.radius, len(linear.pieces)
        rows = linear.rows / radius
        near = np.flatnonzero(rows + np.abs(linear.row_slopes).sum(axis=1) > 0)
        slopes = np.vstack([linear.piece_slopes, linear.row_slopes[near]])
        if not np.isfinite(slopes).all() or not np.isfinite(rows[near]).all():
            return None
        free = self._state.rng.random(size) < _MOVING_SHARE if self.in_flight else np.ones(size)
        knots, share = (_KNOTS, _DAMPING) if self._state.scaling.positive else (_KNOTS[[0, -1]], 0.0)
        sides = np.repeat([-1.0, 1.0], len(knots) - 1)[:, None]
        starts, ends = np.tile(knots[:-1], 2)[:, None], np.tile(knots[1:], 2)[:, None]
        lengths = np.clip(free * np.where(sides < 0, z, 1 - z) / radius - starts, 0.0, ends - starts).ravel()
        damping = share * (starts + ends) / 2 * np.abs(linear.piece_slopes).max(axis=0)
        solution = linprog(
            np.concatenate([damping.ravel(), [1.0], np.where(linear.modelled[near], self._price, _HARD_PRICE)]),
            A_ub=np.hstack([np.kron(sides.T, slopes), -block_diag(np.ones((count, 1)), np.eye(len(near)))]),
            b_ub=-np.concatenate([(linear.pieces - linear.pieces.max()) / radius, rows[near]]),
            bounds=np.vstack([np.c_[0 * lengths, lengths], [-np.inf, np.inf], np.tile([0.0, np.inf], (len(near), 1))]),
            options={"presolve": False},
        )
        if solution.x is None:
            return None
        return np.asarray(radius * (sides * solution.x[: len(lengths)].reshape(-1, size)).sum(axis=0))

    def tell(self, step: Step, point: Point) -> None:
        self.in_flight -= 1
        self._unjudged.append((point, step))
        if point is self._state.archive.best:
            self.centre = point

    def move_to(self, point: Point) -> None:
        self.centre, self.converged = point, False
        self.radius = max(self.radius, 2 * _SMALLEST_RADIUS)
        self._unjudged.append((point, None))
