"""First designs close to one that is known or given, for a simulator that may work only near it."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.state import SearchState

_FIRST_REACH = 0.1  # of the box: staying where it works against a model that sees far
_LONGEST_REACH = 0.5  # from the middle, either side is then still open
_WIDENING, _NARROWING = 1.4, 0.7  # after a design that works, and after one that does not
_SHORTEST = 0.1  # of the reach, once a design is projected
_DRAWS, _DRAW_WIDENING = 20, 0.25  # random designs tried, each further out than the last


class Stencil:
    """Changes one variable at a time, each from the best design so far, and then all of them at random."""

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self.reach = _FIRST_REACH
        axes = state.rng.permutation(np.flatnonzero(state.scaling.movable)).tolist()
        self._due: list[tuple[int, float]] = [(axis, 0.0) for axis in axes]  # with its side, or 0 for either
        self._tried: dict[bytes, tuple[int, float]] = {}

    def next(self, centre: Array) -> Array | None:
        state, scaling, rng = self._state, self._state.scaling, self._state.rng
        while self._due:
            axis, side = self._due.pop()
            inward = (
                1.0 if centre[axis] < self.reach else -1.0 if centre[axis] > 1 - self.reach else rng.choice([-1, 1])
            )
            for sign in [side] if side else [inward, -inward]:
                down, up = scaling.neighbours(centre)
                z = centre.copy()
                z[axis] += sign * self.reach
                z[axis] = max(z[axis], up[axis]) if sign > 0 else min(z[axis], down[axis])
                if (design := self._allowed(z, centre)) is not None:
                    self._tried[design.tobytes()] = axis, 0.0 if side else -sign
                    return design
        for draw in range(_DRAWS):
            reach = self.reach * (1 + len(state.pending) / scaling.size + draw * _DRAW_WIDENING)
            if (design := self._allowed(centre + reach * rng.uniform(-1, 1, scaling.size), centre)) is not None:
                return design
        return None

    def _allowed(self, z: Array, centre: Array) -> Array | None:
        design = self._state.cheap.project(z)
        moved = design is not None and np.abs(design - centre).max() > _SHORTEST * self.reach
        return design if design is not None and moved and self._state.is_new(design) else None

    def tell(self, z: Array, works: bool) -> None:
        """After a failure, that variable is tried on its other side."""
        self.reach = min(self.reach * (_WIDENING if works else _NARROWING), _LONGEST_REACH)
        axis, other_side = self._tried.pop(z.tobytes(), (0, 0.0))
        if other_side and not works:
            self._due.append((axis, other_side))
