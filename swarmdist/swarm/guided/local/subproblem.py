"""Minimising a model in a trust region, under the exact cheap constraints and the modelled simulated ones."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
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
_BEND_STEP = 2e-3  # of a Hessian's differences, in radii
_FLATTEST = 1e-4  # the least curvature that is believed
_MARGIN_SHARES, _KEPT_GAIN = (1.0, 0.2), 0.3  # tried in turn, until one leaves this share of a step's gain
_SOLVER_ERROR = 1e-4  # of that gain
_BAND_SHARE = 0.49  # of the gap between two opposite limits, that each margin may take
_MOST_TIGHTENING = 0.01  # of the box
_ITERATIONS, _WORK = 25, 10**7  # an iteration costs variables squared times rows: precision against time
_ITERATIONS_AMONG_LEVELS = 6


class Solution(NamedTuple):
    z: Array
    merit: float
    objective: float  # the merit without the penalty
    allowed: bool  # by the cheap constraints, to the solver's accuracy


def layout(model: Model) -> tuple[slice, slice, slice]:
    """Where the functions of a subproblem are: the objective's pieces, the modelled rows and the cheap rows.

    A cheap objective is one piece.
    """
    first_row = max(model.piece_count, 1)
    first_cheap = first_row + len(model.bands)
    return slice(first_row), slice(first_row, first_cheap), slice(first_cheap, None)


def _joined(model: Model, modelled: Array, cheap: Array) -> Array:
    """The values of the model and of the cheap side, in the order of the `layout`."""
    if model.piece_count:
        return np.concatenate([modelled, cheap[1:]])
    return np.concatenate([cheap[:1], modelled, cheap[1:]])


def _values_at(state: SearchState, model: Model, z: Array, free: Mask) -> Array:
    """The values of `linearised`, without the work of the slopes."""
    cheap, _ = state.cheap.relaxed(z, free, with_slopes=False)
    return _joined(model, model.values(z[None])[0], cheap)


def linearised(state: SearchState, model: Model, z: Array, free: Mask, axes: Array) -> tuple[Array, Array]:
    """The functions of the `layout` at one place, and their slopes along the columns of `axes`.

    Only the `free` variables may lie between levels.
    """
    cheap, cheap_slopes = state.cheap.relaxed(z, free, with_slopes=bool(axes.size))
    values, slopes = model.slopes(z, axes.T)
    cheap_pieces = 0 if model.piece_count else 1
    slopes = np.concatenate([cheap_slopes[:cheap_pieces] @ axes, slopes, cheap_slopes[1:] @ axes])
    return _joined(model, values, cheap), slopes


def tighten(state: SearchState, model: Model, cost: float) -> None:
    """Move each modelled limit inwards, by a step along which the objective may rise by `cost`."""
    free = ~state.scaling.unordered
    pieces, rows, _ = layout(model)
    _, slopes = linearised(state, model, model.centre.z, free, np.eye(len(free))[:, free])
    norms = np.linalg.norm(slopes, axis=1)
    step = min(cost / (norms[pieces].max() + TINY), _MOST_TIGHTENING)
    model.offsets = np.minimum(step * norms[rows], _BAND_SHARE / 2 * model.bands)


class Subproblem:
    """The merit to minimise is the objective plus a penalty on the worst row. Each is taken in units of its slope."""

    def __init__(self, state: SearchState, model: Model, region: TrustRegion) -> None:
        self.state = state
        self.model = model
        self.region = region
        self.pieces, self.rows, self.cheap = layout(model)
        self.margins = np.zeros(len(model.bands))  # that are kept from each modelled limit
        ordered = ~state.scaling.unordered
        values, slopes = linearised(state, model, region.centre, ordered, region.frame[:, ordered])
        self.level = values[self.pieces].max()  # the objective at the centre
        self.rise = self._rise() if model.piece_count else 0.0
        self.units = self._units(values, np.linalg.norm(slopes, axis=1))
        self.shares = self._shares((values / self.units)[self.rows])
        self.standing = self.solution(region.centre).merit

    def _rise(self) -> float:
        """The mean change of the objective from the centre to the ends of the region's axes."""
        frame = self.region.frame
        ends = np.clip(self.region.centre + np.vstack([frame.T, -frame.T]), 0, 1)
        return float(np.abs(self.model.predict(ends).pieces.max(axis=1) - self.level).mean())

    def _units(self, values: Array, norms: Array) -> Array:
        """The unit of each function: how much it changes across the region. All pieces have the same."""
        # At a minimum the slope says nothing of the scale, so the rise counts too. But a misfit rises up a valley's
        # sides by decades more than itself, which is all that is left to gain.
        by_rise = self.rise / 2
        if self.model.exact_objective:
            by_rise = min(by_rise, _MOST_RISE * abs(self.model.centre.objective))
        units: Array = np.maximum(norms, _LEAST_UNIT * np.abs(values) * self.region.radius)
        units[self.pieces] = max(norms[self.pieces].max(), by_rise)
        units[units == 0] = 1.0
        return units

    def _shares(self, breaches: Array) -> Array:
        """How much of the slack each modelled row may use: in proportion to its breach at the centre.

        Equal shares would ease the worst row by breaking the others, and results are ranked by their sum.
        """
        worst = breaches.max(initial=0.0)
        if self.model.centre.feasible or not worst:
            return np.ones(len(breaches))
        return np.asarray(np.maximum(breaches / worst, _LEAST_SHARE))

    def assess(self, z: Array, cheap_objective: Array) -> tuple[Array, Array]:
        """The scaled objective and the worst scaled row, with its margin, at each of some designs."""
        forecast = self.model.predict(z)
        objective = forecast.pieces.max(axis=1) if self.model.piece_count else cheap_objective
        excess = (forecast.rows + self.margins) / (self.units[self.rows] * self.shares)
        return (objective - self.level) / self.units[0], excess.max(axis=1, initial=0.0)

    def solution(self, z: Array, free: Mask | bool = False) -> Solution:
        """How a place fares. Along its `free` axes it may lie between levels."""
        cheap, _ = self.state.cheap.relaxed(z, self.state.scaling.discrete & free, with_slopes=False)
        objective, excess = self.assess(z[None], cheap[:1])
        allowed = (cheap[1:] / self.units[self.cheap]).max(initial=0.0) < _ALLOWED
        return Solution(z, float(objective[0] + PENALTY * excess[0]), float(objective[0]), bool(allowed))

    def solve(self, start: Array, low: Array, high: Array, roughly: bool = False) -> Solution:
        """The best place from `low` to `high`, with ordered discrete variables relaxed."""
        z = np.clip(start, low, high)
        free = high > low
        size = int(free.sum())
        wanted = self.margins
        if wanted.any():
            self.margins = np.minimum(wanted, _BAND_SHARE * self._room(z, low, high))
        if size:
            iterations = _ITERATIONS // 2 if roughly else _ITERATIONS
            if self.state.scaling.discrete.all():  # the search among levels does the fine work
                iterations = _ITERATIONS_AMONG_LEVELS
            iterations = min(iterations, 2 + _WORK // (size**2 * (size + len(self.units))))
            # A relaxed solution is only going to be rounded, and interpolation has kinks that stall a precise search.
            precision = DIFFERENCE if (free & self.state.scaling.discrete).any() else _PRECISION
            z = _Program(self, z, low, high, self._conditioning(z, free)).run(iterations, precision)
        solution = self.solution(z, free)
        self.margins = wanted
        return solution

    def _room(self, z: Array, low: Array, high: Array) -> Array:
        """How far inside each modelled limit a design can be, by its slopes, if the variables go to their bounds."""
        free = high > low
        values, slopes = self.model.slopes(z, np.eye(len(z))[free])
        least = values + np.minimum(slopes * -z[free], slopes * (1 - z[free])).sum(axis=1)
        return np.asarray(np.maximum(-least[self.model.piece_count :], 0.0))

    def with_margins(self, bold: Solution, level: float, caution: float, missed: bool) -> Solution:
        """Solve again, `caution` likely errors from each limit, if that leaves a good part of the gain on `level`.

        An exact model expects no error, so once a step has `missed` a limit, the margins cover the solver's own.
        """
        region, model = self.region, self.model
        gain = level - (bold.objective if level < self.standing or model.centre.feasible else bold.merit)
        errors = model.predict(bold.z[None], with_errors=True).row_errors[0]
        least = _SOLVER_ERROR * np.clip(gain, 0.0, 1.0) * self.units[self.rows] if missed else 0.0
        for share in _MARGIN_SHARES:
            margins = np.minimum(np.maximum(share * caution * errors, least), _BAND_SHARE * model.bands)
            self.margins = margins
            if self.state.scaling.discrete.all():  # rounding will heed them, and moves further than they would
                return bold
            careful = self.solve(bold.z, region.low, region.high, roughly=True)
            # From an infeasible centre the margins may be out of reach, so the step is judged by the limits themselves.
            self.margins = np.zeros_like(margins)
            if level - self.solution(careful.z, region.high > region.low).merit > _KEPT_GAIN * gain:
                self.margins = margins
                return careful
        return bold

    def _conditioning(self, start: Array, free: Mask) -> Array:
        """Axes along which an objective that is computed from terms curves alike; for any other, the plain axes.

        A misfit's curvatures differ by many decades, which SLSQP would take as many iterations to learn.
        """
        if not self.model.exact_objective or self.model.piece_count > 1 or free.sum() > _ITERATIONS:
            return np.eye(free.sum())
        bends = hessian(lambda z: self.model.predict(z).pieces[:, 0], start, self.region.frame.T[free] * _BEND_STEP)
        curvatures, directions = np.linalg.eigh(np.nan_to_num(bends / self.units[0] * _BOLDNESS / _BEND_STEP**2))
        return np.asarray(directions / np.sqrt(np.abs(curvatures) + _FLATTEST))


class _OutOfEvaluationsError(Exception):
    """SLSQP has no limit of its own on the evaluations in its line searches."""


class _Functions:
    """The scaled functions of a subproblem at a step from some start. The latest are kept, as SLSQP asks repeatedly."""

    def __init__(self, subproblem: Subproblem, start: Array, free: Mask, axes: Array) -> None:
        self._subproblem = subproblem
        self._start = start
        self._free = free
        self._axes = axes
        self._step = b""  # the latest, as bytes
        self._values = np.zeros(0)
        self._slopes: Array | None = None

    def place(self, step: Array) -> Array:
        return np.asarray((self._start + self._axes @ step).clip(0.0, 1.0))

    def values(self, step: Array) -> Array:
        if step.tobytes() != self._step:
            subproblem = self._subproblem
            self._keep(step, _values_at(subproblem.state, subproblem.model, self.place(step), self._free))
        return self._values

    def slopes(self, step: Array) -> Array:
        if step.tobytes() != self._step or self._slopes is None:
            subproblem = self._subproblem
            values, slopes = linearised(subproblem.state, subproblem.model, self.place(step), self._free, self._axes)
            self._keep(step, values)
            self._slopes = slopes / subproblem.units[:, None]
        return self._slopes

    def _keep(self, step: Array, values: Array) -> None:
        subproblem, cheap = self._subproblem, self._subproblem.cheap
        values[subproblem.pieces] -= subproblem.level
        values[subproblem.rows] += subproblem.margins
        values[cheap] = subproblem.state.cheap.narrowed(values[cheap], _BAND * subproblem.units[cheap])
        values /= subproblem.units
        values[cheap] += _PRECISION
        self._step = step.tobytes()
        self._values = values
        self._slopes = None


class _Program:
    """The subproblem as SLSQP sees it, where a constraint is met at 0 and above.

    Its unknowns `x` are a step in units of the region, and then the extras: a slack by which the modelled rows may be
    broken at a price and, for an objective of several pieces, their maximum. Those pieces are then constraints too.
    """

    def __init__(self, subproblem: Subproblem, start: Array, low: Array, high: Array, turn: Array) -> None:
        region = subproblem.region
        free = high > low
        axes = region.frame[:, free] @ turn
        self._subproblem = subproblem
        self._low, self._high = low, high
        self._functions = _Functions(subproblem, start, free, axes)
        self._size = size = len(turn)
        self._is_minimax = subproblem.model.piece_count > 1
        self._constrained = slice(0 if self._is_minimax else 1, None)  # among the functions

        extras = 2 if self._is_minimax else 1
        self._costs = _BOLDNESS * np.array([PENALTY / _SLACK_SCALE, 1.0])[:extras]
        self._eases = np.zeros((len(subproblem.units), extras))  # by how much each extra eases each function
        self._eases[subproblem.rows, 0] = subproblem.shares / _SLACK_SCALE
        self._eases[subproblem.pieces, -1] = 1.0

        # The lower faces of the box, the upper faces, and a slack of at least 0: `room + faces @ x >= 0`.
        widths = np.tile(np.linalg.norm(region.frame[free], axis=1), 2)
        self._room = np.append(np.concatenate([(start - low)[free], (high - start)[free]]) / widths, 0.0)
        self._faces = np.zeros((2 * size + 1, size + extras))
        self._faces[:-1, :size] = np.vstack([axes[free], -axes[free]]) / widths[:, None]
        self._faces[-1, size] = 1.0

        # The ball of the reals: `|shift + ball @ step| <= 1`.
        ball = (region.metric.inverse / region.radius / region.ball)[~subproblem.state.scaling.discrete]
        self._ball = ball @ axes
        self._shift = ball @ (start - region.centre)

        self._accepted = np.zeros(size + extras)  # the latest iterate
        self._evaluations_left = 0

    def run(self, iterations: int, precision: float) -> Array:
        """The place at which SLSQP ends, put exactly on the faces that it has all but reached."""
        subproblem = self._subproblem
        x = self._accepted
        self._functions.slopes(x[: self._size])  # which are needed next, and give the values too
        values = self._functions.values(x[: self._size])
        x[self._size] = _SLACK_SCALE * (values[subproblem.rows] / subproblem.shares).max(initial=0.0)
        if self._is_minimax:
            x[-1] = values[subproblem.pieces].max()

        self._evaluations_left = 2 * iterations
        with warnings.catch_warnings(), contextlib.suppress(_OutOfEvaluationsError):
            warnings.simplefilter("ignore")
            found = minimize(
                self._objective,
                x,
                jac=self._gradient,
                method="SLSQP",
                constraints={"type": "ineq", "fun": self._constraints, "jac": self._constraint_slopes},
                options={"maxiter": iterations, "ftol": precision},
            )
            if np.isfinite(found.x).all():
                self._accepted = found.x
        z = self._functions.place(self._accepted[: self._size])
        shares = (z - self._low) / (self._high - self._low + TINY)
        z = np.where(shares > 1 - np.where(self._high == 1, DIFFERENCE, ROUNDING), self._high, z)
        return np.where(shares < np.where(self._low == 0, DIFFERENCE, ROUNDING), self._low, z)

    def _objective(self, x: Array) -> float:
        self._evaluations_left -= 1
        if self._evaluations_left < 0 or not np.isfinite(x).all():
            raise _OutOfEvaluationsError
        values = self._functions.values(x[: self._size])
        cost = self._costs @ x[self._size :]
        return float(cost if self._is_minimax else cost + _BOLDNESS * values[0])

    def _gradient(self, x: Array) -> Array:
        self._accepted = x.copy()
        slopes = self._functions.slopes(x[: self._size])
        along_step = np.zeros(self._size) if self._is_minimax else slopes[0] * _BOLDNESS
        return np.concatenate([along_step, self._costs])

    def _constraints(self, x: Array) -> Array:
        step, extras = x[: self._size], x[self._size :]
        rows = self._eases @ extras - self._functions.values(step)
        offset = self._shift + self._ball @ step
        return np.concatenate([rows[self._constrained], self._room + self._faces @ x, [1 - offset @ offset]])

    def _constraint_slopes(self, x: Array) -> Array:
        step = x[: self._size]
        rows = np.concatenate([-self._functions.slopes(step), self._eases], axis=1)
        offset = self._shift + self._ball @ step
        of_ball = np.zeros((1, len(x)))
        of_ball[0, : self._size] = -2 * offset @ self._ball
        return np.concatenate([rows[self._constrained], self._faces, of_ball])
