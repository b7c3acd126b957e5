"""When a design whose attempt has failed gets another."""

from swarmdist.problem.simulator import Simulator

LOST_RETRIES = 1  # where the simulator states no `retries`: a lost attempt says nothing about its design


def may_retry(simulator: Simulator, status: str, attempts: int) -> bool:
    """Whether a design gets another attempt, after `attempts` of which the last ended with `status`."""
    if simulator.retries is None:
        return status == "lost" and attempts <= LOST_RETRIES
    return attempts <= simulator.retries
