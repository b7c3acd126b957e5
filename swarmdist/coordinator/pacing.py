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
        self._simulated: deque[float] = deque(maxlen=_WINDOW)
        self._waited: deque[float] = deque(maxlen=_WINDOW)
        self._hurried = 0
        self._proposing = 0.0  # a running mean of its seconds

    def simulated(self, seconds: float) -> None:
        self._simulated.append(seconds)

    def proposed(self, seconds: float, waiting: int) -> None:
        """A proposal took `seconds`, while `waiting` slots stood empty."""
        self._proposing += (seconds - self._proposing) / _WINDOW
        if self._simulated:
            self._waited.append(seconds * waiting)

    @property
    def quick(self) -> bool:
        """Whether proposals take so little that one start may wait for the next, and share its sync of the journal."""
        return self._proposing < _QUICK_SECONDS

    def hurry(self, workers: int) -> bool:
        hurry = (
            self._hurried < (workers - 1) // 2
            and bool(self._waited)
            and sum(self._waited) / len(self._waited) > IDLE_ALLOWANCE * sum(self._simulated) / len(self._simulated)
        )
        self._hurried = self._hurried + 1 if hurry else 0
        return hurry
