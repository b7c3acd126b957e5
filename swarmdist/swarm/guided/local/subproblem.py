"""Minimising a local model in a box, under the exact cheap constraints and the modelled simulated ones."""

import contextlib
import warnings
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.guided.local.metric import hessian
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.local_model import Prediction
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import Point

PENALTY = 300.0  # on the worst modelled row; rows and the objective are scaled to unit slope
# SLSQP begins with steps as long as the slope, which is too short for a variable of weak effect, and it loses
# precision on a steep slope, such as the price of the slack. These scale the objective and the slack accordingly.
_BOLDNESS, _SLACK_SCALE = 3.0, 10.0
_DIFFERENCE = 1e-5
_SPARE = 1e-8  # aimed at inside each cheap row, so that the solver's own error leaves it met
_BAND = 1e-7  # left on each side of a cheap equality, since SLSQP cannot meet two rows that touch
_LEAST_UNIT = 1e-3  # of a row's value: keeps a flat row from being scaled up without bound
_LEAST_SHARE = 0.02  # of the slack, for a row that the centre meets: keeping it met against easing the others
_CURVED_UNIT = 0.3  # of the objective's rise across the region, where that exceeds its slope
_RELAXED_PRECISION, _PRECISION = 1e-5, 1e-8
_ALLOWED = 1e-3  # the excess of a scaled cheap row that projection can be left to remove
_CONDITIONED_SIZE = 30  # the most variables for which a Hessian is worth its time
_BEND_STEP, _FLATTEST = 0.05, 1e-4  # of its differences, in radii; and the least curvature that is believed
_WORK, _LEAST_ITERATIONS = 10**7, 3  # an iteration costs variables squared times rows: precision against time


class StepModel(Protocol):
    """What a subproblem needs of a model. `LocalModel` says what each member means."""

    centre: Point
    piece_count: int
    max_margins: Array
    objective_limit: float | None
    exact_objective: bool

    def predict(self, z: Array, with_errors: bool = False) -> Prediction: ...


class Solution(NamedTuple):
    z: Array
    merit: float
    allowed: bool  # by the cheap constraints, to the solver's accuracy


class Subproblem:
    def __init__(self, state: SearchState, model: StepModel, region: TrustRegion) -> None:
        self._state, self._model, self._region = state, model, region
        frame, widths = region.frame, region.widths
        self.margins = np.zeros(len(model.max_margins))
        self.centre = centre = model.centre.z
        free = state.scaling.movable & ~state.scaling.unordered
        modelled, slopes = self._modelled(centre, free)
        cheap, cheap_slopes = state.cheap.relaxed(centre, free, True)
        self._units, self._cheap_units = (
            np.maximum(np.linalg.norm(s, axis=1), _LEAST_UNIT * np.abs(v) * widths.max()) + 1e-100
            for v, s in ((modelled, slopes), (cheap * (np.arange(len(cheap)) > 0), cheap_slopes @ frame[:, free]))
        )
        count = model.piece_count
        self.rise = 0.0  # of the objective, from the centre to the edge
        if count:  # at a minimum the slope says nothing of the scale, so look across the region too
            across = model.predict(np.clip(centre + np.vstack([frame.T, -frame.T]), 0, 1)).pieces
            self.rise = float(np.abs(across.max(axis=1)).mean())
            self._units[:count] = max(self._units[:count].max(), _CURVED_UNIT * self.rise)
        # Under an objective limit, a cheap objective is one more cheap row.
        self._limited = model.objective_limit is not None and not count
        self._offset = cheap[0] if model.objective_limit is None else model.objective_limit
        self.row_units = self._units[count:].copy()
        breaches = modelled[count:] / self.row_units
        if not model.centre.feasible and breaches.max(initial=0.0) > 0:
            # Each row may use the slack in proportion to its breach at the centre. Equal shares would ease the worst
            # row by breaking the others, and results are ranked by their sum.
            self._units[count:] *= np.maximum(breaches / breaches.max(), _LEAST_SHARE)
        flat = self._cheap_units < 1e-99
        self._cheap_units[flat] = 1.0
        self.objective_unit = float(self._units[0] if count else self._cheap_units[0])

    def _modelled(self, z: Array, free: Mask) -> tuple[Array, Array]:
        """The modelled values, and their slopes along the region's `free` axes, per half-width."""
        steps = _DIFFERENCE * np.where(z > 0.5, -1.0, 1.0)[free]
        prediction = self._model.predict(np.vstack([z, z + (self._region.frame[:, free] * steps).T]))
        values = np.hstack([prediction.pieces, prediction.rows])
        return values[0], (values[1:] - values[0]).T / steps

    def assess(self, z: Array, cheap_objective: Array, with_margins: bool = True) -> tuple[Array, Array]:
        """The scaled objective and the worst scaled row at each of some designs."""
        prediction, count = self._model.predict(z), self._model.piece_count
        objective = prediction.pieces.max(axis=1) if count else cheap_objective - self._offset
        excess = ((prediction.rows + with_margins * self.margins) / self._units[count:]).max(axis=1, initial=0.0)
        return objective / self.objective_unit, excess

    def merit(self, z: Array, with_margins: bool = True) -> float:
        objective, excess = self.assess(z[None], self._state.cheap.values(z[None])[:, 0], with_margins)
        return float(objective[0] + PENALTY * excess[0])

    def _conditioning(self, start: Array, free: Mask) -> Array | None:
        """Axes along which an objective that is computed from terms curves alike. A misfit's curvatures differ by
        many decades, which SLSQP would take as many iterations to learn."""
        if not self._model.exact_objective or self._model.piece_count > 1 or free.sum() > _CONDITIONED_SIZE:
            return None
        steps = self._region.frame[:, free].T * _BEND_STEP
        bends = hessian(lambda z: self._model.predict(z).pieces[:, 0], start, steps)[0]
        curvatures, directions = np.linalg.eigh(np.nan_to_num(bends * _BOLDNESS / self.objective_unit / _BEND_STEP**2))
        return np.asarray(directions / np.sqrt(np.abs(curvatures) + _FLATTEST))

    def solve(self, start: Array, low: Array, high: Array, iterations: int = 25) -> Solution:
        """The best place from `low` to `high`, with ordered discrete variables relaxed."""
        start, free = np.clip(start, low, high), high > low
        # A relaxed solution is only going to be rounded, and interpolation has kinks that stall a precise search.
        precision = _RELAXED_PRECISION if (free & self._state.scaling.discrete).any() else _PRECISION
        size = int(free.sum())
        iterations = min(iterations, max(_LEAST_ITERATIONS, _WORK // (size**2 * (size + len(self.margins)) + 1)))
        program = _Program(self, start, free, evaluations=2 * iterations)
        x = program.accepted = program.first()
        if free.any():
            region, extra = self._region, len(x) - int(free.sum())
            ends = np.array([low, high]) - start
            if region.metric.shaped:  # the box is then among the constraints
                within = region.metric.inverse @ (region.centre - start) + region.radius * np.array([[-1.0], [1.0]])
                ends = np.where(region.metric.reals, within, ends)
            bounds = [*zip(*(ends / region.widths)[:, free], strict=True)]
            with warnings.catch_warnings(), contextlib.suppress(_OutOfEvaluationsError):
                warnings.simplefilter("ignore")  # SLSQP steps a hair outside its bounds, and says so
                limits = np.array([*bounds, *[(0.0, np.inf), (-np.inf, np.inf)][:extra]])
                options = {"maxiter": iterations, "ftol": precision}
                program.accepted = _slsqp(program, x, limits, self._conditioning(start, free), options)
            x = program.accepted if np.isfinite(program.accepted).all() else x
        z = np.clip(program.place(x), low, high)
        cheap = self._state.cheap.relaxed(z, free, False)[0]
        objective, excess = self.assess(z[None], cheap[:1])
        allowed = (cheap[1:] / self._cheap_units[1:]).max(initial=0.0) < _ALLOWED
        return Solution(z, float(objective[0] + PENALTY * excess[0]), bool(allowed))


class _OutOfEvaluationsError(Exception):
    """SLSQP has no limit of its own on the evaluations in its line searches."""


class _Edges:
    """What bounds cannot state once a metric mixes the variables: the ellipsoid, and the faces of the box it cuts."""

    def __init__(self, region: TrustRegion, start: Array, free: Mask) -> None:
        frame, mixed = region.frame[:, free], region.metric.shaped & region.metric.reals
        reach = np.linalg.norm(frame, axis=1)
        below, above = mixed & (region.centre < reach), mixed & (region.centre > 1 - reach)
        units = np.concatenate([reach[below], reach[above]])
        self._faces = np.concatenate([start[below], 1 - start[above]]) / units
        self._normals = np.vstack([frame[below], -frame[above]]) / units[:, None]
        self._mixed = mixed[free]
        self._shift = (region.metric.inverse @ (start - region.centre) / region.radius)[free]

    def room(self, x: Array) -> Array:
        if not self._mixed.any():
            return np.zeros(0)
        return np.append(self._faces + self._normals @ x, 1 - ((x + self._shift)[self._mixed] ** 2).sum())

    def slopes(self, x: Array) -> Array:
        return np.vstack([self._normals, -2 * (x + self._shift) * self._mixed]) if self._mixed.any() else self._normals


class _Program:
    """The subproblem as SLSQP sees it. Its unknowns are the free axes in units of the region, then a slack by which
    the modelled rows may be broken at a price, then, for an objective of several pieces, their maximum."""

    def __init__(self, owner: Subproblem, start: Array, free: Mask, evaluations: int) -> None:
        self.accepted = start  # the last iterate
        self._evaluations = evaluations
        self._owner, self._start, self._free = owner, start, free
        self._size, self._pieces = int(free.sum()), owner._model.piece_count
        self._frame = owner._region.frame[:, free]
        self._edges = _Edges(owner._region, start, free)
        self._first = 0 if owner._limited else 1  # of the cheap values that are rows
        self._price = PENALTY / _SLACK_SCALE if len(owner.margins) else 0.0
        self._cheap, self._cheap_slopes = np.zeros(1), np.zeros((1, self._size))
        self._key: bytes | None = None
        self._has_slopes = False

    def place(self, x: Array) -> Array:
        z = self._start + self._frame @ x[: self._size]
        return np.minimum(np.maximum(z, 0.0), 1.0)

    def _at(self, x: Array, with_slopes: bool = False) -> None:
        owner, key = self._owner, x[: self._size].tobytes()
        if key != self._key:
            values, slopes = owner._modelled(self.place(x), self._free)
            values[self._pieces :] += owner.margins
            self._values = values / owner._units
            self._slopes = slopes / owner._units[:, None]
        if owner._state.cheap.exists and (key != self._key or (with_slopes and not self._has_slopes)):
            values, slopes = owner._state.cheap.relaxed(self.place(x), self._free, with_slopes)
            values = owner._state.cheap.narrowed(values, _BAND * owner._cheap_units)
            self._cheap = np.concatenate([values[:1] - owner._offset, values[1:]]) / owner._cheap_units
            if with_slopes:
                self._cheap_slopes = slopes @ self._frame / owner._cheap_units[:, None]
            self._has_slopes = with_slopes
        self._key = key

    def first(self) -> Array:
        x = np.zeros(self._size + 1 + (self._pieces > 1))
        self._at(x)
        x[self._size] = _SLACK_SCALE * self._values[self._pieces :].max(initial=0.0)
        if self._pieces > 1:
            x[-1] = self._values[: self._pieces].max()
        return x

    def objective(self, x: Array) -> float:
        self._evaluations -= 1
        if self._evaluations < 0 or not np.isfinite(x).all():
            raise _OutOfEvaluationsError
        self._at(x)
        own = x[-1] if self._pieces > 1 else self._values[0] if self._pieces else self._cheap[0]
        return float(_BOLDNESS * (own + self._price * x[self._size]))

    def gradient(self, x: Array) -> Array:
        self.accepted = x.copy()
        self._at(x, True)
        if self._pieces > 1:
            return np.concatenate([np.zeros(self._size), [_BOLDNESS * self._price, _BOLDNESS]])
        slopes = self._slopes[0] if self._pieces else self._cheap_slopes[0]
        return np.append(_BOLDNESS * slopes, _BOLDNESS * self._price)

    def slack(self, x: Array) -> Array:
        self._at(x)
        pieces = x[-1] - self._values[: self._pieces if self._pieces > 1 else 0]
        rows = x[self._size] / _SLACK_SCALE - self._values[self._pieces :]
        return np.concatenate([pieces, rows, -self._cheap[self._first :] - _SPARE, self._edges.room(x[: self._size])])

    def slack_slopes(self, x: Array) -> Array:
        self._at(x, True)
        pieces = self._pieces if self._pieces > 1 else 0
        modelled = self._slopes[self._pieces - pieces :]
        rows = np.vstack([-modelled, -self._cheap_slopes[self._first :], self._edges.slopes(x[: self._size])])
        slopes = np.hstack([rows, np.zeros((len(rows), len(x) - self._size))])
        slopes[:pieces, -1] = 1.0
        slopes[pieces : len(modelled), self._size] = 1 / _SLACK_SCALE
        return slopes


def _slsqp(program: _Program, x: Array, limits: Array, axes: Array | None, options: dict[str, float]) -> Array:
    """The solution from `x`. With `axes` it is sought along those, and the bounds become constraints."""
    if axes is None:
        rows = {"type": "ineq", "fun": program.slack, "jac": program.slack_slopes}
        own = {"jac": program.gradient, "bounds": limits, "constraints": rows}
        return np.asarray(minimize(program.objective, x, method="SLSQP", options=options, **own).x)
    turn = block_diag(axes, np.eye(len(x) - len(axes)))
    stated = np.isfinite(limits.T.ravel())
    faces, room = np.vstack([turn, -turn])[stated], np.concatenate([x - limits[:, 0], limits[:, 1] - x])[stated]
    rows = {
        "type": "ineq",
        "fun": lambda u: np.concatenate([program.slack(x + turn @ u), room + faces @ u]),
        "jac": lambda u: np.vstack([program.slack_slopes(x + turn @ u) @ turn, faces]),
    }
    own = {"jac": lambda u: program.gradient(x + turn @ u) @ turn, "constraints": rows}
    found = minimize(lambda u: program.objective(x + turn @ u), 0 * x, method="SLSQP", options=options, **own)
    return np.asarray(x + turn @ found.x)
