"""The choice of one move among a particle's draws, by the cheap constraints and the surrogates."""

import numpy as np
from scipy.special import log_ndtr

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import pick
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import ROUNDING, TINY


def allowed_moves(state: SearchState, origin: Point, draws: Array) -> Array:
    """The draws as designs that keep the cheap equalities, and the other cheap constraints too if any of them do."""
    cheap = state.cheap
    draws = cheap.paid_for(draws, origin.z, state.rng)
    if cheap.has_equalities:  # a variable that is put back in its range no longer pays in full
        is_inside = (np.abs(draws - 0.5) <= 0.5 + ROUNDING).all(axis=1)
        if is_inside.any():
            draws = draws[is_inside]
    draws = state.scaling.snap(draws)
    may_be_allowed = cheap.may_allow(draws)
    return draws[may_be_allowed] if may_be_allowed.any() else draws


def best_move(state: SearchState, origin: Point, draws: Array, clearance: float, optimism: float) -> Array | None:
    """The new design that is likeliest to be feasible, and to be the best of the draws.

    Each objective is taken to be `optimism` likely errors better than its forecast, which favours the unknown.
    """
    landscape = state.landscape(origin, 0.5 * clearance) if origin.feasible and not state.cheap.has_objective else None
    limits = state.model_round(origin) if len(origin.rows) else None

    def score(z: Array) -> Array:
        if limits:
            scores = limits.log_chance(z, limits.predict(z, with_errors=True))
        else:
            scores = state.modeller.log_chance_to_work(z)
        if landscape is None:
            return scores
        means, errors = landscape.predict(z)
        hopes = means - optimism * errors
        return np.asarray(scores + log_ndtr((hopes.min() - hopes) / (np.median(errors) + TINY)))

    return pick(state, draws, score, clearance)
