"""Deciding when an algorithm should think less, because workers are waiting for it."""

from collections import deque

IDLE_ALLOWANCE = 0.015  # of the time simulated: the waiting that proposals may cause
_WINDOW = 32
_QUICK_SECONDS = 0.001  # about what a sync of the journal takes on a fast disk


class Pacing:
    """Weighs the waiting that recent proposals caused against the time that recent simulations took.

    However quick the simulator, a few proposals in each round of the workers stay careful, and with one or two
    workers all do. So a seed decides a one-worker run whatever the clock says.
    """

    def __init__(self) -> None:
        self._simulation_seconds: deque[float] = deque(maxlen=_WINDOW)
        self._idle_seconds: deque[float] = deque(maxlen=_WINDOW)  # that each proposal cost, over all empty slots
        self._proposal_seconds = 0.0  # a running mean
        self._hurried_in_a_row = 0

    def simulated(self, seconds: float) -> None:
        """Note how long a simulation took."""
        self._simulation_seconds.append(seconds)

    def proposed(self, seconds: float, waiting: int) -> None:
        """Note that a proposal took `seconds`, while `waiting` slots stood empty."""
        self._proposal_seconds += (seconds - self._proposal_seconds) / _WINDOW
        if self._simulation_seconds:
            self._idle_seconds.append(seconds * waiting)

    @property
    def quick(self) -> bool:
        """Whether proposals take so little that one start may wait for the next, and share its sync of the journal."""
        return self._proposal_seconds < _QUICK_SECONDS

    def hurry(self, workers: int) -> bool:
        """Decide whether the next proposal is to be a hurried one."""
        if self._hurried_in_a_row < (workers - 1) // 2 and self._is_idle_too_long():
            self._hurried_in_a_row += 1
            return True
        self._hurried_in_a_row = 0
        return False

    def _is_idle_too_long(self) -> bool:
        if not self._idle_seconds:
            return False
        allowed = IDLE_ALLOWANCE * sum(self._simulation_seconds) / len(self._simulation_seconds)
        return sum(self._idle_seconds) / len(self._idle_seconds) > allowed
