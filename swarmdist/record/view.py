"""What can be asked of a run, whether it has finished, was killed, or is still going."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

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
    for step in improvements:
        if step.objective >= value if maximize else step.objective <= value:
            return Crossing(value, step.finished, step.started, step.checked, step.moves, step.seconds)
    return Crossing(value)


def _utilization(pools: Iterable[PoolAccount]) -> float:
    busy, idle = map(sum, zip((0.0, 0.0), *((pool.busy, pool.idle) for pool in pools), strict=True))
    return float(busy / (busy + idle)) if busy else 0.0


def _described(simulation: Simulation, noisy: bool = False) -> dict[str, Any]:
    described = {key: getattr(simulation, key) for key in ("id", "x", "objective")}
    described |= (
        simulation.described() if isinstance(simulation, CombinedResult) else {"outputs": described_outputs(simulation)}
    )
    several = len(simulation.objectives or ()) > 1
    keys = ["objectives"] * several + ["error", "repeats", *["errors"] * several] * noisy
    described |= {key: getattr(simulation, key) for key in keys}
    if simulation.corners:
        described["corners"] = [
            {key: getattr(own, key) for key in ("id", "corner", "x", *["case"] * bool(own.case))}
            for own in simulation.corners
        ]
    return described | ({"source": simulation.source} if simulation.source else {})


def margin_fields(margin: Margin) -> dict[str, Any]:
    """Without an element or a case where none governs."""
    return {key: value for key, value in asdict(margin).items() if value is not None or key == "margin"}


class RunView:
    """Figures that derive from a ledger."""

    def __init__(self, ledger: Ledger, run_dir: Path | None, live: bool = False) -> None:
        self.ledger = ledger
        self._live = live
        self.run_dir = self.lasting_folder = run_dir

    def move_to(self, temporary: Path | None) -> None:
        """Note that the run's folder has gone, or has become one that lasts only as long as this process."""
        self.run_dir, self.lasting_folder = temporary, None

    @classmethod
    def open(cls, run_dir: str | os.PathLike[str]) -> Self:
        signs = heartbeat.read(folder_of(run_dir))
        folder, ledger, _ = Follower.of(run_dir)
        ledger.activity = signs or ledger.activity
        return cls(ledger, folder, live=signs is not None)

    @property
    def statement(self) -> Statement:
        return self.ledger.statement

    @property
    def results(self) -> list[Simulation]:
        return self.ledger.results

    def recommendations(self) -> Iterator[tuple[Improvement, list[Simulation]]]:
        return self.ledger.recommendations()

    @property
    def constraint_names(self) -> list[tuple[str, str]]:
        """The text of a constraint, with each name that a start has given it."""
        return list(dict.fromkeys((text, name) for own in self.ledger.sessions for text, name in own.get("names", ())))

    @property
    def dates(self) -> list[str]:
        """Of each start, in ISO form."""
        return [own["date"] for own in self.ledger.sessions if "date" in own]

    @property
    def versions(self) -> list[str]:
        """Those of swarmdist that have made the run."""
        return list(dict.fromkeys(own["swarmdist"] for own in self.ledger.sessions if "swarmdist" in own))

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
        """Why the run ended (docs/python.md lists the reasons), or "running", or "killed"."""
        stopped = self.ledger.stopped
        return str(stopped["reason"]) if stopped else "running" if self._live else "killed"

    @property
    def message(self) -> str:
        """The same in words."""
        if self.ledger.stopped:
            return str(self.ledger.stopped["message"])
        if not self._live:
            return "the run was ended without warning, and can be continued"
        state = (
            "stopping" if self.ledger.is_stopping else "paused" if self.options.get("workers") == 0 else "still going"
        )
        return f"the run is {state}"

    @property
    def in_flight(self) -> list[progress.InFlight]:
        """The simulations that a live run has under way, the oldest first."""
        return progress.in_flight(self.ledger) if self.stop == "running" else []

    @property
    def seconds_left(self) -> float | None:
        """An estimate for a live run, once a simulation has ended or if it has a time limit."""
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
        """The result of the design in service, if the variables state one."""
        x = self.ledger.sessions[-1].get("start") if self.ledger.sessions else None
        return next((s for s in self.ledger.results if s.x == x), None) if x else None

    @property
    def warnings(self) -> list[str]:
        """The notices that a result may be wrong, from every start of the run."""
        arrays = self.ledger.arrays
        arrays.check_all()
        texts = [warning.text for warning in self.ledger.warnings.values()]
        if arrays.lost:
            texts.append(arrays.loss())
        return list(dict.fromkeys(texts))

    @property
    def margins(self) -> list[Margin]:
        """The room that the best design leaves in each constraint."""
        return self.ledger.ranking.margins if self.best else []

    @property
    def nearest_miss(self) -> Miss | None:
        """With no feasible design: the one that came nearest."""
        ledger = self.ledger
        recorded = (ledger.stopped or {}).get("miss", {})
        if ledger.best is None and ledger.ranking.nearest is not None:
            x, margins = ledger.ranking.nearest.x, ledger.ranking.margins
        elif ledger.best is None and "x" in recorded:
            x, margins = recorded["x"], [Margin(*margin) for margin in recorded["margins"]]
        else:
            return None
        broken = Counter(recorded.get("broken", {}))
        blocking = max((m.constraint for m in margins if not m.met), key=broken.__getitem__, default=None)
        return Miss(x, margins, blocking)

    @property
    def simulations(self) -> Sequence[Simulation]:
        """Every attempt, in the order started."""
        return self.ledger.simulations

    @property
    def improvements(self) -> Sequence[Improvement]:
        """Every new best, or new member of the front, in the order found."""
        return self.ledger.ranking.improvements

    @property
    def counts(self) -> Counts:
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
        path = self.run_dir and attempt_folder(self.run_dir / journal.WORK, simulation.id)
        return path if path and path.is_dir() else None

    def to_dict(self) -> dict[str, Any]:
        """The summary, as `--json` prints it."""
        best, miss, noisy = self.best, self.nearest_miss, self.statement.noisy
        return {
            "stop": self.stop,
            "message": self.message,
            "warnings": self.warnings,
            "best": best and _described(best, noisy),
            **({"front": [_described(own, noisy) for own in self.front]} if self.statement.several else {}),
            "start": (start := self.start) and _described(start) | {"feasible": start.feasible},
            "margins": list(map(margin_fields, self.margins)),
            "nearest_miss": miss and asdict(miss) | {"margins": list(map(margin_fields, miss.margins))},
            "counts": asdict(self.counts),
            "thresholds": [asdict(crossing) for crossing in self.thresholds],
            "utilization": self.utilization,
            "pools": self.pools,
            "seconds": self.seconds,
            "seed": self.options.get("seed"),
            "run_dir": self.run_dir and str(self.run_dir),
            **(
                {"in_flight": list(map(asdict, self.in_flight)), "seconds_left": self.seconds_left}
                if self.stop == "running"
                else {}
            ),
        }


def surveyed_only(run: RunView) -> list[Simulation]:
    """The results of a parameter study that has no objective, and so no best."""
    return [] if run.best else [s for s in run.results if s.objective is None]
