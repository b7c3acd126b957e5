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
_QUIET_LOG_SECONDS = 60.0
_RECENT = 10  # results, over which a front's growth is shown


def _standing(result: Result) -> str:
    if not result.statement.several or not result.best:
        return f"best {number(result.best.objective) if result.best else 'none yet'}"
    since = result.ledger.finished - _RECENT
    new = sum(step.finished > since for step in result.improvements[-_RECENT:])
    return f"front of {len(result.front)}, {new} new in the last {min(_RECENT, result.ledger.finished)}"


def _line(result: Result) -> str:
    counts, budget, left = result.counts, result.options["budget"], result.seconds_left
    parts = [
        _standing(result),
        f"{counts.started}{f'/{budget}' if budget else ''} simulations",
        f"{counts.running}/{sum(pool['workers'] for pool in result.pools.values())} workers busy",
        f"{failures(counts)} failed",
        "" if left is None else f"about {duration(left)} left",
        "stopping" if result.ledger.is_stopping else "paused" * (result.options["workers"] == 0),
    ]
    return " | ".join(filter(None, parts))


def _display(result: Result) -> Group:
    lines = (
        [shorten("  ".join(f"{name}={number(own)}" for name, own in result.best.x.items()), 300)] if result.best else []
    )
    details = (
        Text(printable(line), style="dim", no_wrap=True, overflow="ellipsis")
        for line in (*lines, *describe_flight(result))
    )
    return Group(ProgressBar(1.0, share_done(result.ledger), width=60), Text(), Text(_line(result)), *details)


class _Log:
    """A line when there is news, and now and then without."""

    def __init__(self, with_flight: bool) -> None:
        self._with_flight, self._logged_at = with_flight, -math.inf
        self._logged: object = None

    def __call__(self, result: Result) -> None:
        if (quiet := time.monotonic() - self._logged_at) >= _LOG_SECONDS:
            flight = describe_flight(result) if self._with_flight else []
            news = len(result.improvements), failures(result.counts), len(result.ledger.answers)
            if news != self._logged or quiet >= _QUIET_LOG_SECONDS or flight:
                say("\n    ".join([f"[{time.strftime('%H:%M:%S')}] {_line(result)}", *flight]))
                self._logged, self._logged_at = news, time.monotonic()


@contextlib.contextmanager
def run_progress(with_flight: bool = False) -> Iterator[Callable[[Result], None]]:
    """The callback for `optimize`. Off a terminal, what is in flight is listed only `with_flight`."""
    if not sys.stderr.isatty():
        yield _Log(with_flight)
        return
    latest: list[Result] = []

    def render() -> Group:
        return _display(latest[0]) if latest else Group(Text("Starting the workers...", style="dim"))

    with Live(console=Console(stderr=True), get_renderable=render, transient=True):
        yield lambda result: latest.__setitem__(slice(None), [result])


@contextlib.contextmanager
def bench_progress() -> Iterator[Callable[[int, int], None]]:
    """The callback for `bench`."""
    logged_at = -_QUIET_LOG_SECONDS

    def log(done: int, total: int) -> None:
        nonlocal logged_at
        if done == total or time.monotonic() - logged_at > 5 * _LOG_SECONDS:
            logged_at = time.monotonic()
            say(f"[{time.strftime('%H:%M:%S')}] {done}/{total} runs")

    if not sys.stderr.isatty():
        yield log
        return
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("Runs", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
