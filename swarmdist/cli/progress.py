"""Progress of a run: a live display on a terminal, plain lines in a log."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from swarmdist.cli.terminal import printable, say
from swarmdist.errors import shorten
from swarmdist.problem.wording import duration, number
from swarmdist.record.progress import share_done
from swarmdist.record.view import failures
from swarmdist.report.summary import describe_flight
from swarmdist.result import Result

_LOG_SECONDS = 2.0  # the least time between lines that have news
_QUIET_LOG_SECONDS = 60.0  # the time after which a line is due without news
_BENCH_LOG_SECONDS = 10.0
_RECENT = 10  # results, over which a front's growth is shown


def _stamped(text: str) -> str:
    return f"[{time.strftime('%H:%M:%S')}] {text}"


def _standing(result: Result) -> str:
    """The best objective so far or, with several, how the front is growing."""
    if not result.best:
        return "best none yet"
    if not result.statement.several:
        return f"best {number(result.best.objective)}"
    finished = result.ledger.finished
    new = [step for step in result.improvements[-_RECENT:] if step.finished > finished - _RECENT]
    return f"front of {len(result.front)}, {len(new)} new in the last {min(_RECENT, finished)}"


def _line(result: Result) -> str:
    """The state of a run, in one line."""
    counts = result.counts
    budget = result.options["budget"]
    workers = sum(pool["workers"] for pool in result.pools.values())
    parts = [
        _standing(result),
        f"{result.ledger.spent}/{budget} simulations" if budget else f"{counts.started} simulations",
        f"{counts.running}/{workers} workers busy",
        f"{failures(counts)} failed",
    ]
    seconds_left = result.seconds_left
    if seconds_left is not None:
        parts.append(f"about {duration(seconds_left)} left")
    if result.ledger.is_stopping:
        parts.append("stopping")
    elif result.options["workers"] == 0:
        parts.append("paused")
    return " | ".join(parts)


class _Display:
    """A bar, the state of the run, its best design and what is in flight. Rich draws it from another thread."""

    def __init__(self) -> None:
        self._result: Result | None = None

    def update(self, result: Result) -> None:
        self._result = result

    def render(self) -> Group:
        result = self._result
        if result is None:
            return Group(Text("Starting the workers...", style="dim"))
        lines = []
        if result.best:
            values = [f"{name}={number(value)}" for name, value in result.best.x.items()]
            lines.append(shorten("  ".join(values), 300))
        lines += describe_flight(result)
        details = [Text(printable(line), style="dim", no_wrap=True, overflow="ellipsis") for line in lines]
        return Group(ProgressBar(1.0, share_done(result.ledger), width=60), Text(), Text(_line(result)), *details)


class _Log:
    """Progress as plain lines: one when there is news, and now and then without."""

    def __init__(self, with_flight: bool) -> None:
        self._with_flight = with_flight
        self._logged_at = -math.inf
        self._logged_news: tuple[int, int, int] | None = None

    def update(self, result: Result) -> None:
        quiet_seconds = time.monotonic() - self._logged_at
        if quiet_seconds < _LOG_SECONDS:
            return
        flight = describe_flight(result) if self._with_flight else []
        news = (len(result.improvements), failures(result.counts), len(result.ledger.answers))
        if news != self._logged_news or quiet_seconds >= _QUIET_LOG_SECONDS or flight:
            say("\n    ".join([_stamped(_line(result)), *flight]))
            self._logged_news = news
            self._logged_at = time.monotonic()


@contextlib.contextmanager
def run_progress(with_flight: bool = False) -> Iterator[Callable[[Result], None]]:
    """The callback for `optimize`. Off a terminal, what is in flight is listed only `with_flight`."""
    if not sys.stderr.isatty():
        yield _Log(with_flight).update
        return
    display = _Display()
    with Live(console=Console(stderr=True), get_renderable=display.render, transient=True):
        yield display.update


@contextlib.contextmanager
def bench_progress() -> Iterator[Callable[[int, int], None]]:
    """The callback for `bench`."""
    logged_at = -_QUIET_LOG_SECONDS

    def log(done: int, total: int) -> None:
        nonlocal logged_at
        if done == total or time.monotonic() - logged_at > _BENCH_LOG_SECONDS:
            logged_at = time.monotonic()
            say(_stamped(f"{done}/{total} runs"))

    if not sys.stderr.isatty():
        yield log
        return
    from rich.progress import MofNCompleteColumn, Progress

    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Runs", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
