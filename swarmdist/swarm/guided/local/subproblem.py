"""Minimising a model in a trust region, under the exact cheap constraints and the modelled simulated ones."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Model
from swarmdist.swarm.models.numerics import DIFFERENCE, ROUNDING, TINY, hessian

PENALTY = 300.0  # on the worst modelled row; rows and the objective are scaled to unit slope
# SLSQP begins with steps as long as the slope, which is too short for a variable of weak effect, and it loses
# precision on a steep slope, such as the price of the slack. These scale the objective and the slack accordingly.
_BOLDNESS, _SLACK_SCALE = 3.0, 10.0
_PRECISION = 1e-8  # of a solution. It is also aimed at inside each cheap row, so that the solver's error leaves it met
_BAND = 1e-7  # left on each side of a cheap equality, since SLSQP cannot meet two rows that touch
_LEAST_UNIT = 1e-3  # of a row's value: keeps a flat row from being scaled up without bound
_MOST_RISE = 10.0  # times a misfit: small gains along a valley against steps for digits that are the simulator's noise
_LEAST_SHARE = 0.02  # of the slack, for a row that the centre meets: keeping it met against easing the others
_ALLOWED = 1e-3  # the excess of a scaled cheap row that projection can be left to remove
_BEND_STEP, _FLATTEST = 2e-3, 1e-4  # of a Hessian's differences, in radii; and the least curvature that is believed
_MARGIN_SHARES, _KEPT_GAIN = (1.0, 0.2), 0.3  # tried in turn, until one leaves this share of a step's gain
_BAND_SHARE = 0.49  # of the gap between two opposite limits, that each margin may take
_MOST_TIGHTENING = 0.01  # of the box
_SOLVER_ERROR = 1e-4  # of that gain
_ITERATIONS, _WORK = 25, 10**7  # an iteration costs variables squared times rows: precision against time


class Solution(NamedTuple):
    z: Array
    merit: float
    objective: float  # the merit without the penalty
    allowed: bool  # by the cheap constraints, to the solver's accuracy


def linearised(state: SearchState, model: Model, z: Array, free: Mask, axes: Array) -> tuple[Array, Array]:
    """The objective's pieces, the modelled rows and the cheap rows; and their slopes along the columns of `axes`.

    Only the `free` variables may lie between levels.
    """
    cheap, cheap_slopes = state.cheap.relaxed(z, free, bool(axes.size))
    (values, slopes), first = model.slopes(z, axes.T), int(not model.piece_count)
    slopes = np.vstack([cheap_slopes[:first] @ axes, slopes, cheap_slopes[1:] @ axes])
    return np.concatenate([cheap[:first], values, cheap[1:]]), slopes


def tighten(state: SearchState, model: Model, cost: float) -> None:
    """Move each modelled limit inwards, by a step along which the objective may rise by `cost`."""
    free, count = ~state.scaling.unordered, max(model.piece_count, 1)
    norms = np.linalg.norm(linearised(state, model, model.centre.z, free, np.eye(len(free))[:, free])[1], axis=1)
    step = min(cost / (norms[:count].max() + TINY), _MOST_TIGHTENING)
    model.offsets = np.minimum(step * norms[count : count + len(model.bands)], _BAND_SHARE / 2 * model.bands)


class Subproblem:
    """Each function is taken in units of its slope."""

    def __init__(self, state: SearchState, model: Model, region: TrustRegion) -> None:
        self._state, self.model, self.region = state, model, region
        self.pieces = count = max(model.piece_count, 1)
        self.rows, self.cheap = slice(count, count + len(model.bands)), slice(count + len(model.bands), None)
        self.margins = np.zeros(len(model.bands))
        frame, centre = region.frame, region.centre
        values, slopes = linearised(state, model, centre, ~state.scaling.unordered, frame[:, ~state.scaling.unordered])
        self._level, norms = values[:count].max(), np.linalg.norm(slopes, axis=1)
        self.units = np.maximum(norms, _LEAST_UNIT * np.abs(values) * region.radius)
        self.units[:count], self.rise = norms[:count].max(), 0.0  # of the objective, from the centre to the edge
        if model.piece_count:  # at a minimum the slope says nothing of the scale, so look across the region too
            across = model.predict(np.clip(centre + np.vstack([frame.T, -frame.T]), 0, 1)).pieces
            self.rise = float(np.abs(across.max(axis=1) - self._level).mean())
            # But a misfit rises up a valley's sides by decades more than itself, which is all that is left to gain.
            most = _MOST_RISE * abs(model.centre.objective) if model.exact_objective else np.inf
            self.units[:count] = max(self.units[0], min(self.rise / 2, most))
        self.units[self.units == 0] = 1.0
        # Each row may use the slack in proportion to its breach at the centre. Equal shares would ease the worst row
        # by breaking the others, and results are ranked by their sum.
        breaches = (values / self.units)[self.rows]
        worst = breaches.max(initial=0.0) * (not model.centre.feasible)
        self.shares = np.maximum(breaches / worst, _LEAST_SHARE) if worst else np.ones(len(breaches))
        self.standing = self.solution(centre).merit

    def assess(self, z: Array, cheap_objective: Array) -> tuple[Array, Array]:
        """The scaled objective and the worst scaled row, with its margin, at each of some designs."""
        prediction = self.model.predict(z)
        objective = prediction.pieces.max(axis=1) if self.model.piece_count else cheap_objective
        excess = (prediction.rows + self.margins) / (self.units[self.rows] * self.shares)
        return (objective - self._level) / self.units[0], excess.max(axis=1, initial=0.0)

    def solution(self, z: Array, free: Mask | bool = False) -> Solution:
        """How a place fares. Along its `free` axes it may lie between levels."""
        cheap = self._state.cheap.relaxed(z, self._state.scaling.discrete & free, False)[0]
        objective, excess = self.assess(z[None], cheap[:1])
        allowed = (cheap[1:] / self.units[self.cheap]).max(initial=0.0) < _ALLOWED
        return Solution(z, float(objective[0] + PENALTY * excess[0]), float(objective[0]), bool(allowed))

    def with_margins(self, bold: Solution, level: float, caution: float, missed: bool) -> Solution:
        """Solve again, `caution` likely errors from each limit, if that leaves a good part of the gain on `level`.

        An exact model expects no error, so once a step has `missed` a limit, the margins cover the solver's own.
        """
        region, model = self.region, self.model
        gain = level - (bold.objective if level < self.standing or model.centre.feasible else bold.merit)
        errors = model.predict(bold.z[None], with_errors=True).row_errors[0]
        least = missed * _SOLVER_ERROR * np.clip(gain, 0.0, 1.0) * self.units[self.rows]
        for share in _MARGIN_SHARES:
            self.margins = np.minimum(np.maximum(share * caution * errors, least), _BAND_SHARE * model.bands)
            if self._state.scaling.discrete.all():  # rounding will heed them, and moves further than they would
                return bold
            careful = self.solve(bold.z, region.low, region.high, _ITERATIONS // 2)
            # From an infeasible centre the margins may be out of reach, so the step is judged by the limits themselves.
            margins, self.margins = self.margins, 0 * self.margins
            if level - self.solution(careful.z, region.high > region.low).merit > _KEPT_GAIN * gain:
                self.margins = margins
                return careful
        return bold

    def _conditioning(self, start: Array, free: Mask) -> Array:
        """Axes along which an objective that is computed from terms curves alike. A misfit's curvatures differ by
        many decades, which SLSQP would take as many iterations to learn."""
        if not self.model.exact_objective or self.pieces > 1 or free.sum() > _ITERATIONS:
            return np.eye(free.sum())
        bends = hessian(lambda z: self.model.predict(z).pieces[:, 0], start, self.region.frame.T[free] * _BEND_STEP)
        curvatures, directions = np.linalg.eigh(np.nan_to_num(bends / self.units[0] * _BOLDNESS / _BEND_STEP**2))
        return np.asarray(directions / np.sqrt(np.abs(curvatures) + _FLATTEST))

    def solve(self, start: Array, low: Array, high: Array, iterations: int = _ITERATIONS) -> Solution:
        """The best place from `low` to `high`, with ordered discrete variables relaxed."""
        z, free = np.clip(start, low, high), high > low
        if size := int(free.sum()):
            iterations = min(iterations, 2 + _WORK // (size**2 * (size + len(self.units))))
            # A relaxed solution is only going to be rounded, and interpolation has kinks that stall a precise search.
            precision = DIFFERENCE if (free & self._state.scaling.discrete).any() else _PRECISION
            z = _Program(self, z, (low, high), self._conditioning(z, free)).run(iterations, precision)
        return self.solution(z, free)


class _OutOfEvaluationsError(Exception):
    """SLSQP has no limit of its own on the evaluations in its line searches."""


class _Program:
    """The subproblem as SLSQP sees it. Its unknowns are a step in units of the region, then a slack by which the
    modelled rows may be broken at a price, then, for an objective of several pieces, their maximum."""

    def __init__(self, owner: Subproblem, start: Array, box: tuple[Array, Array], turn: Array) -> None:
        self._owner, self._start, self._box, region = owner, start, box, owner.region
        self._free = free = box[1] > box[0]
        self._size, self.several_objectives, self._axes = len(turn), owner.pieces > 1, region.frame[:, free] @ turn
        # What is linear in the unknowns: the faces of the box, and the share of each function in the last two.
        widths, extra = np.tile(np.linalg.norm(region.frame[free], axis=1), 2), 1 + self.several_objectives
        self._faces = block_diag(np.vstack([self._axes[free], -self._axes[free]]) / widths[:, None], np.eye(1, extra))
        self._room = np.append(np.r_[(start - box[0])[free], (box[1] - start)[free]] / widths, 0.0)
        self._eases = np.zeros((len(owner.units), extra))
        self._eases[owner.rows, 0], self._eases[: owner.pieces, -1] = owner.shares / _SLACK_SCALE, 1.0
        self._costs = _BOLDNESS * np.array([PENALTY / _SLACK_SCALE, 1.0])[:extra]
        ball = (region.metric.inverse / region.radius / region.ball)[~owner._state.scaling.discrete]
        self._ball, self._shift = ball @ self._axes, ball @ (start - region.centre)
        self._accepted, self._key, self._evaluations = np.zeros(self._size + extra), (b"", False), 0

    def _place(self, x: Array) -> Array:
        return np.clip(self._start + self._axes @ x[: self._size], 0.0, 1.0)

    def _at(self, x: Array, with_slopes: bool = False) -> None:
        owner, key = self._owner, x[: self._size].tobytes()
        if self._key not in ((key, True), (key, with_slopes)):
            self._key, axes = (key, with_slopes), self._axes[:, : None if with_slopes else 0]
            values, slopes = linearised(owner._state, owner.model, self._place(x), self._free, axes)
            values[: owner.pieces] -= owner._level
            values[owner.rows] += owner.margins
            values[owner.cheap] = owner._state.cheap.narrowed(values[owner.cheap], _BAND * owner.units[owner.cheap])
            self._values, self._slopes = values / owner.units, slopes / owner.units[:, None]
            self._values[owner.cheap] += _PRECISION

    def _objective(self, x: Array) -> float:
        self._evaluations -= 1
        if self._evaluations < 0 or not np.isfinite(x).all():
            raise _OutOfEvaluationsError
        self._at(x)
        return float(self._costs @ x[self._size :] + (0.0 if self.several_objectives else _BOLDNESS * self._values[0]))

    def _gradient(self, x: Array) -> Array:
        self._accepted = x.copy()
        self._at(x, True)
        return np.append(self._slopes[0] * _BOLDNESS * (not self.several_objectives), self._costs)

    def _slack(self, x: Array) -> Array:
        self._at(x)
        offset = self._shift + self._ball @ x[: self._size]
        rows = (self._eases @ x[self._size :] - self._values)[not self.several_objectives :]
        return np.concatenate([rows, self._room + self._faces @ x, [1 - offset @ offset]])

    def _slack_slopes(self, x: Array) -> Array:
        self._at(x, True)
        offset = self._shift + self._ball @ x[: self._size]
        rows = np.hstack([-self._slopes, self._eases])[not self.several_objectives :]
        return np.vstack([rows, self._faces, np.append(-2 * offset @ self._ball, 0 * self._costs)])

    def run(self, iterations: int, precision: float) -> Array:
        owner, x, self._evaluations = self._owner, self._accepted, 2 * iterations
        self._at(x, True)
        x[self._size] = _SLACK_SCALE * (self._values[owner.rows] / owner.shares).max(initial=0.0)
        x[self._size + 1 :] = self._values[: owner.pieces].max()
        rows = {"type": "ineq", "fun": self._slack, "jac": self._slack_slopes}
        options = {"maxiter": iterations, "ftol": precision}
        with warnings.catch_warnings(), contextlib.suppress(_OutOfEvaluationsError):
            warnings.simplefilter("ignore")
            found = minimize(self._objective, x, jac=self._gradient, method="SLSQP", constraints=rows, options=options)
            self._accepted = found.x if np.isfinite(found.x).all() else self._accepted
        z, (low, high) = self._place(self._accepted), self._box
        shares = (z - low) / (high - low + TINY)
        return np.where(shares < ROUNDING, low, np.where(shares > 1 - ROUNDING, high, z))
