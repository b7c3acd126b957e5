"""Models of the simulator, and the results that they rest on. They know no search."""

from swarmdist.swarm.models.archive import Archive, Point
from swarmdist.swarm.models.estimates import CONFIRMED, Estimate, Estimates
from swarmdist.swarm.models.model import Model
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.scaling import Scaling

__all__ = ["CONFIRMED", "Archive", "Estimate", "Estimates", "Model", "Modeller", "Point", "Scaling"]
