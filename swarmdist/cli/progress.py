"""Progress of a run: a live display on a terminal, plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from swarmdist.analysis.result import Result
from swarmdist.cli.terminal import printable, say
from swarmdist.errors import shorten
from swarmdist.record.summary import duration, number
from swarmdist.record.view import failures

_LOG_SECONDS = 2.0  # the least time between lines that have news
_QUIET_LOG_SECONDS = 60.0
_RECENT = 10  # results, over which a front's growth is shown


def _standing(result: Result) -> str:
    if len(result._ledger.signs) == 1 or not result.best:
        return f"best {number(result.best.objective) if result.best else 'none yet'}"
    since = result._ledger.finished - _RECENT
    new = sum(step.finished > since for step in result.improvements[-_RECENT:])
    return f"front of {len(result.front)}, {new} new in the last {min(_RECENT, result._ledger.finished)}"


class _Watch:
    def __init__(self) -> None:
        self.result: Result | None = None
        self._began = time.monotonic()
        self._before = (0.0, 0.0)  # what an earlier start had done: simulations, moves
        self._logged_at = -_QUIET_LOG_SECONDS
        self._logged: tuple[int, int] = (0, 0)

    def update(self, result: Result) -> None:
        if self.result is None:
            counts = result.counts
            self._began, self._before = time.monotonic(), (counts.started - counts.running, counts.moves)
            self.result = result

    def share(self, result: Result) -> tuple[float, float | None]:
        """How far the run is towards its nearest limit, and the seconds left at the pace so far."""
        counts, options, elapsed = result.counts, result.options, time.monotonic() - self._began
        limits = [
            (counts.started - counts.running, self._before[0], options["budget"]),
            (counts.moves, self._before[1], options["moves"]),
            (elapsed, 0.0, options["time_limit"]),
        ]
        left = [elapsed * (limit - now) / (now - then) for now, then, limit in limits if limit and now > then]
        return max(now / limit for now, _, limit in limits if limit), max(min(left), 0.0) if left else None

    def line(self, result: Result) -> str:
        counts, budget, left = result.counts, result.options["budget"], self.share(result)[1]
        parts = [
            _standing(result),
            f"{counts.started}{f'/{budget}' if budget else ''} simulations",
            f"{counts.running}/{sum(pool['workers'] for pool in result.pools.values())} workers busy",
            f"{failures(counts)} failed",
            "" if left is None else f"about {duration(left)} left",
        ]
        return " | ".join(filter(None, parts))

    def log(self, result: Result) -> None:
        self.update(result)
        quiet = time.monotonic() - self._logged_at
        if quiet >= _LOG_SECONDS:
            counts = result.counts
            news = len(result.improvements), failures(counts)
            if news != self._logged or quiet >= _QUIET_LOG_SECONDS or self._logged_at < 0:
                say(f"[{time.strftime('%H:%M:%S')}] {self.line(result)}")
                self._logged, self._logged_at = news, time.monotonic()

    def render(self) -> Group:
        result = self.result
        if result is None:
            return Group(Text("Starting the workers...", style="dim"))
        parts = [ProgressBar(1.0, self.share(result)[0], width=60), Text(), Text(self.line(result))]
        if result.best:
            design = "  ".join(f"{name}={number(value)}" for name, value in result.best.x.items())
            parts.append(Text(printable(shorten(design, 300)), style="dim"))
        return Group(*parts)  # type: ignore[arg-type]


@contextlib.contextmanager
def run_progress() -> Iterator[Callable[[Result], None]]:
    """The callback for `optimize`."""
    watch = _Watch()
    if not sys.stderr.isatty():
        yield watch.log
        return
    with Live(console=Console(stderr=True), get_renderable=watch.render, transient=True):
        yield watch.update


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
