"""What the parts of `guided` share: the results, the designs in flight, and the means to model and check."""

from collections.abc import Collection

import numpy as np

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.guided.cheap import CheapFunctions
from swarmdist.swarm.guided.model_builder import ModelBuilder
from swarmdist.swarm.interface import Context
from swarmdist.swarm.models.archive import Archive
from swarmdist.swarm.models.scaling import Scaling


class SearchState:
    def __init__(self, context: Context, without: Collection[str], archive: type[Archive] = Archive) -> None:
        self.context, self.rng, self.without = context, context.rng, without
        self.scaling = Scaling(context.space)
        self.archive = archive(self.scaling, "classes" not in without)
        self.cheap = CheapFunctions(context.space, self.scaling, self.archive, "projection" not in without)
        self.builder = ModelBuilder(self.scaling, self.archive, context.space, without)
        self.pending: dict[int, Array] = {}  # embedded, by the proposal's id

    def in_flight(self) -> Array:
        return np.array(list(self.pending.values())).reshape(-1, self.archive.places.shape[1])

    def taken(self) -> Array:
        """The embedded places of the archive and of the designs in flight."""
        return np.vstack([self.archive.places, self.in_flight()]) if self.pending else self.archive.places

    def at_rest(self, z: Array) -> tuple[Mask, Array]:
        """Which axes play no part in a design, and the design with those where they then stand."""
        if not self.context.space._codec.conditions:
            return np.zeros(len(z), dtype=bool), z
        resting, position = self.context.space._at_rest(self.scaling.to_unit(z))
        return resting, np.where(resting, self.scaling.from_unit(position), z)

    def is_new(self, z: Array) -> bool:
        return not self.context.space.is_known(self.scaling.to_unit(z))

    def clear_of_pending(self, z: Array, distance: float) -> bool:
        return not self.pending or np.linalg.norm(self.in_flight() - self.scaling.embed(z), axis=1).min() > distance
