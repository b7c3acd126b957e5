"""When a design whose attempt has failed gets another."""

from swarmdist.problem.simulator import Simulator
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation

LOST_RETRIES = 1  # where the simulator states no `retries`: a lost attempt says nothing about its design
MOST_CUTS = 10  # of one simulation in one start. After that it may well be what ends its nodes, and is lost


def may_retry(simulator: Simulator, ledger: Ledger, last: Simulation, attempts: int) -> bool:
    """Whether a design gets another attempt, after so many `attempts`."""
    if last.id in ledger.given_up:
        return False
    if last.status == "failed" and last.id in ledger.restarted:  # its checkpoint may have been half written
        return True
    if simulator.retries is None:
        return last.status == "lost" and attempts <= LOST_RETRIES
    return attempts <= simulator.retries
