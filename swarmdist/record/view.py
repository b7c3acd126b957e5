"""What can be asked of a run, whether it has finished, was killed, or is still going."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from swarmdist.diagnostics import merged_notices
from swarmdist.errors import InputError
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.simulator import ENDINGS, FAILURES, attempt_folder
from swarmdist.problem.variables import Design
from swarmdist.record import heartbeat, journal, progress
from swarmdist.record.combined import CombinedResult
from swarmdist.record.ledger import TALLY, Ledger
from swarmdist.record.pool_account import PoolAccount
from swarmdist.record.replay import Follower, folder_of
from swarmdist.record.simulation import Improvement, Simulation, described_outputs
from swarmdist.record.statement import Statement
from swarmdist.record.timeouts import timeouts_beside_best
from swarmdist.record.trust import describe_suspects


@dataclass(frozen=True, slots=True)
class Counts:
    """What a run has spent. docs/counting.md defines each count."""

    moves: int
    checked: int
    rejected: int
    cached: int
    skipped: int
    started: int
    ok: int
    failed: int
    timed_out: int
    lost: int
    cancelled: int
    running: int
    reused: int


@dataclass(frozen=True, slots=True)
class Crossing:
    """What had been spent when a threshold was first crossed; all None while it has not been."""

    value: float
    finished: int | None = None
    started: int | None = None
    checked: int | None = None
    moves: int | None = None
    seconds: float | None = None


@dataclass(frozen=True, slots=True)
class Miss:
    """The design that came nearest to being feasible, and the constraint that stood in the way most often."""

    x: Design
    margins: list[Margin]
    blocking: str | None


def failures(counts: Counts) -> int:
    """How many attempts failed, timed out or were lost."""
    return sum(getattr(counts, status) for status in FAILURES)


def first_crossing(improvements: Iterable[Improvement], value: float, maximize: bool) -> Crossing:
    """The first improvement that is at least as good as `value`."""
    sign = -1.0 if maximize else 1.0
    for step in improvements:
        if sign * step.objective <= sign * value:
            return Crossing(value, step.finished, step.started, step.checked, step.moves, step.seconds)
    return Crossing(value)


def _utilization(pools: Collection[PoolAccount]) -> float:
    busy = sum(pool.busy for pool in pools)
    idle = sum(pool.idle for pool in pools)
    return busy / (busy + idle) if busy else 0.0


def described(result: Simulation, noisy: bool = False) -> dict[str, Any]:
    """A result as the summary has it."""
    fields: dict[str, Any] = {"id": result.id, "x": result.x, "objective": result.objective}
    if isinstance(result, CombinedResult):
        fields |= result.described()
    else:
        fields["outputs"] = described_outputs(result)
    has_several_objectives = len(result.objectives or ()) > 1
    if has_several_objectives:
        fields["objectives"] = result.objectives
    if noisy:
        fields["error"] = result.error
        fields["repeats"] = result.repeats
        if has_several_objectives:
            fields["errors"] = result.errors
    if result.corners:
        fields["corners"] = [_described_corner(corner) for corner in result.corners]
    if result.source:
        fields["source"] = result.source
    return fields


def _described_corner(corner: Simulation) -> dict[str, Any]:
    described = {"id": corner.id, "corner": corner.corner, "x": corner.x}
    if corner.case:
        described["case"] = corner.case
    return described


def _described_miss(miss: Miss) -> dict[str, Any]:
    return asdict(miss) | {"margins": [margin_fields(margin) for margin in miss.margins]}


def margin_fields(margin: Margin) -> dict[str, Any]:
    """A margin as JSON. Its `element` and its `case` are left out where none governs."""
    return {key: value for key, value in asdict(margin).items() if value is not None or key == "margin"}


class RunView:
    """Figures that derive from a ledger."""

    def __init__(self, ledger: Ledger, run_dir: Path | None, live: bool = False) -> None:
        self.ledger = ledger
        self.run_dir = run_dir
        self.lasting_folder = run_dir  # the same, unless that is a temporary one
        self._live = live

    def move_to(self, temporary: Path | None) -> None:
        """Note that the run's folder has gone, or has become one that lasts only as long as this process."""
        self.run_dir = temporary
        self.lasting_folder = None

    @classmethod
    def open(cls, run_dir: str | os.PathLike[str]) -> Self:
        """Read the run in a folder, as far as it has got."""
        activity = heartbeat.read(folder_of(run_dir))  # first, or a run that ends meanwhile would seem killed
        folder, ledger, _ = Follower.of(run_dir)
        if activity is not None:
            ledger.activity = activity
        return cls(ledger, folder, live=activity is not None)

    @property
    def statement(self) -> Statement:
        return self.ledger.statement

    @property
    def results(self) -> list[Simulation]:
        """Each result over all cases. Without cases, that is each simulation that is ok."""
        return self.ledger.verdicts.results

    def recommendations(self) -> Iterator[tuple[Improvement, list[Simulation]]]:
        """Each state of a front, or of the estimates, with what had been spent by then."""
        return self.ledger.verdicts.recommendations()

    @property
    def constraint_names(self) -> list[tuple[str, str]]:
        """The text of a constraint, with each name that a start has given it."""
        pairs = [(text, name) for session in self.ledger.sessions for text, name in session.get("names", ())]
        return list(dict.fromkeys(pairs))

    @property
    def dates(self) -> list[str]:
        """The date of each start, in ISO form."""
        return [session["date"] for session in self.ledger.sessions if "date" in session]

    @property
    def versions(self) -> list[str]:
        """The versions of swarmdist that have made the run."""
        versions = [session["swarmdist"] for session in self.ledger.sessions if "swarmdist" in session]
        return list(dict.fromkeys(versions))

    @property
    def problem(self) -> dict[str, Any]:
        """The statement of the problem, as the journal records it."""
        return self.statement.to_json()

    @property
    def options(self) -> dict[str, Any]:
        """The options of the latest start, including the seed, as they have been set since."""
        return dict(self.ledger.options)

    @property
    def stop(self) -> str:
        """Why the run ended, such as "budget" or "target"; or "running", or "killed"."""
        if self.ledger.stopped:
            return str(self.ledger.stopped["reason"])
        return "running" if self._live else "killed"

    @property
    def message(self) -> str:
        """Why the run ended, or how it stands, in words."""
        if self.ledger.stopped:
            return str(self.ledger.stopped["message"])
        if not self._live:
            return "the run was ended without warning, and can be resumed"
        if self.ledger.is_stopping:
            return "the run is stopping"
        if self.options.get("workers") == 0:
            return "the run is paused"
        return "the run is still going"

    @property
    def in_flight(self) -> list[progress.InFlight]:
        """The simulations that a live run has under way, the oldest first."""
        return progress.in_flight(self.ledger) if self.stop == "running" else []

    @property
    def seconds_left(self) -> float | None:
        """An estimate of a live run's remaining time, once a simulation has ended or if it has a time limit."""
        return progress.seconds_left(self.ledger) if self.stop == "running" else None

    @property
    def best(self) -> Simulation | None:
        """The best feasible design that was simulated. Of a front, the member nearest the ideal point."""
        return self.ledger.best

    @property
    def front(self) -> list[Simulation]:
        """The feasible results that no other beats in every objective, the best in the first objective first."""
        return self.ledger.front

    @property
    def start(self) -> Simulation | None:
        """The result of the baseline, if the variables state one."""
        x = self.ledger.sessions[-1].get("start") if self.ledger.sessions else None
        if not x:
            return None
        for result in self.ledger.verdicts.results:
            if result.x == x:
                return result
        return None

    @property
    def warnings(self) -> list[str]:
        """What the user should weigh, from every start of the run."""
        arrays = self.ledger.arrays
        arrays.check_all()
        texts = [*self.ledger.verdicts.disputes.values(), *describe_suspects(self.ledger.suspects)]
        texts += [warning.text for warning in self.ledger.warnings.values() if not warning.is_notice]
        texts += timeouts_beside_best(self.ledger)
        if arrays.lost:
            texts.append(arrays.loss())
        return list(dict.fromkeys(texts))

    @property
    def notices(self) -> list[str]:
        """What has been handled rightly, such as gaps in data. Like ones are merged."""
        return [notice.text for notice in merged_notices(self.ledger.warnings.values())]

    @property
    def confirmed(self) -> bool | None:
        """Whether a repeat has vouched for the answer. None without one, or if such a run makes no repeats."""
        ledger = self.ledger
        if not self.best or not ledger.sessions[-1].get("confirmable"):
            return None
        return all(
            ledger.sources.has_repeated(ledger.sources.of(member.id)) for member in ledger.verdicts.front_members
        )

    @property
    def recorded_margins(self) -> list[Margin]:
        """The room that the best design leaves in each constraint, at the corners that were simulated."""
        return self.ledger.verdicts.ranking.margins if self.best else []

    @property
    def nearest_miss(self) -> Miss | None:
        """The design that came nearest to being feasible, while none is."""
        if self.best is not None or self.ledger.verdicts.disputes:
            return None
        ranking = self.ledger.verdicts.ranking
        recorded = self.ledger.stopped.get("miss", {}) if self.ledger.stopped else {}
        if ranking.nearest is not None:
            x = ranking.nearest.x
            margins = ranking.margins
        elif "x" in recorded:  # no design got as far as the simulator
            x = recorded["x"]
            margins = [Margin(*margin) for margin in recorded["margins"]]
        else:
            return None
        times_broken = Counter(recorded.get("broken", {}))
        broken = [margin.constraint for margin in margins if not margin.met]
        blocking = max(broken, key=lambda constraint: times_broken[constraint], default=None)
        return Miss(x, margins, blocking)

    @property
    def simulations(self) -> Sequence[Simulation]:
        """Every attempt, in the order started."""
        return self.ledger.simulations

    @property
    def improvements(self) -> Sequence[Improvement]:
        """Every new best, or new member of the front, in the order found."""
        return self.ledger.verdicts.ranking.improvements

    @property
    def counts(self) -> Counts:
        """What the run has spent."""
        ledger = self.ledger
        return Counts(
            **dict(zip(TALLY, ledger.tally, strict=True)),
            **{status: sum(pool.counts[status] for pool in ledger.pools.values()) for status in ENDINGS},
            started=ledger.started,
            running=ledger.started - ledger.finished,
            reused=ledger.reused,
        )

    @property
    def thresholds(self) -> list[Crossing]:
        """The crossing of each threshold that the run was given."""
        values = (value for session in self.ledger.sessions for value in session["options"]["thresholds"])
        return [self.crossing(value) for value in dict.fromkeys(values)]

    def crossing(self, value: float) -> Crossing:
        """The first crossing of any objective value, given beforehand or not."""
        if self.statement.several:
            raise InputError("a threshold needs one objective, and this run has several. Look at its `front`.")
        return first_crossing(self.improvements, value, self.statement.sign < 0)

    @property
    def seconds(self) -> float:
        """Running time, over all starts."""
        return self.ledger.time

    @property
    def utilization(self) -> float:
        """The share of the workers' time spent simulating, while there were simulations left to start."""
        return _utilization(self.ledger.pools.values())

    @property
    def pools(self) -> dict[str, dict[str, Any]]:
        """Workers, counts and utilisation per pool."""
        return {
            name: {
                "workers": pool.slots,
                **{key: pool.counts[key] for key in ("started", *ENDINGS)},
                "utilization": _utilization([pool]),
            }
            for name, pool in self.ledger.pools.items()
        }

    def folder(self, simulation: Simulation) -> Path | None:
        """The work folder of a simulation, if it was kept. Of a design with cases, that of the last."""
        if self.run_dir is None:
            return None
        path = attempt_folder(self.run_dir / journal.WORK, simulation.id)
        return path if path.is_dir() else None

    def recorded_summary(self) -> dict[str, Any]:
        """The summary as far as it is recorded."""
        noisy = self.statement.noisy
        summary: dict[str, Any] = {"stop": self.stop, "message": self.message, "warnings": self.warnings}
        summary["notices"] = self.notices
        summary["best"] = described(self.best, noisy) if self.best else None
        summary["confirmed"] = self.confirmed
        if self.statement.several:
            summary["front"] = [described(member, noisy) for member in self.front]
        start = self.start
        miss = self.nearest_miss
        summary |= {
            "start": (described(start) | {"feasible": start.feasible}) if start else None,
            "nearest_miss": _described_miss(miss) if miss else None,
            "counts": asdict(self.counts),
            "thresholds": [asdict(crossing) for crossing in self.thresholds],
            "utilization": self.utilization,
            "pools": self.pools,
            "seconds": self.seconds,
            "seed": self.options.get("seed"),
            "run_dir": str(self.run_dir) if self.run_dir else None,
        }
        if self.stop == "running":
            summary["in_flight"] = [asdict(attempt) for attempt in self.in_flight]
            summary["seconds_left"] = self.seconds_left
        return summary


def surveyed_only(run: RunView) -> list[Simulation]:
    """The results of a parameter study that has no objective, and so no best."""
    if run.best or run.ledger.verdicts.disputes:
        return []
    lacking = run.ledger.lacking
    if all(result.objective is not None or result.id in lacking for result in run.results):
        return []
    return [result for result in run.results if result.objective is None]
