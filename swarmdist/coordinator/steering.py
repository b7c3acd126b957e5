"""Carrying out the orders that reach a live run. Each is journalled with its answer, and only then takes effect."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from swarmdist.backends.base import Backend
from swarmdist.backends.pools import MAX_WORKERS
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.stand_in import POLL_SECONDS
from swarmdist.coordinator.stops import Stops
from swarmdist.errors import InputError, counted, shorten
from swarmdist.problem.designs import Key, design_key, flatten, stem_of
from swarmdist.problem.evaluator import describe_margin
from swarmdist.problem.variables import Design
from swarmdist.problem.wording import duration
from swarmdist.record import heartbeat, inbox
from swarmdist.record.journal import Event
from swarmdist.validation import Positive, Validated, Whole

_QUIET_SECONDS = 10.0  # with nothing new, after which a shared disk is asked for orders less often
_MOST_TOLD = 20  # designs of one order that get a line each


class Changes(Validated):
    """The options that `swarmdist set` can change."""

    budget: Annotated[Whole, Field(ge=1)] | None = None
    workers: Annotated[Whole, Field(ge=0, le=MAX_WORKERS)] | None = None
    time_limit: Positive | None = None


def still_steered(options: Options, steered: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """The changes by `set` that hold for a new start: those whose option is as it was given then, or is left out.

    Each entry is what was given then, and the new value.
    """
    return {name: [given, new] for name, (given, new) in steered.items() if getattr(options, name) in (given, None)}


class Steering:
    """A live run's side of its folder: it takes the orders from there, and keeps the heartbeat's news fresh."""

    def __init__(self, recorder: Recorder, stops: Stops, backend: Backend, folder: Path, given: Options) -> None:
        """`given` are the options as the command has them, before any is inherited or set."""
        self._recorder = recorder
        self._ledger = recorder.ledger
        self._stops = stops
        self._backend = backend
        self._folder = folder.absolute()
        self._given = given
        self._polled_at = -heartbeat.BEAT_SECONDS
        self._events = (0, 0.0)  # the count of attempts and answers, and when that last changed
        self._reported_at = -heartbeat.BEAT_SECONDS

    def is_due(self) -> bool:
        """Whether it is time to `attend` again."""
        is_quiet = self._polled_at - self._events[1] > _QUIET_SECONDS
        return time.monotonic() - self._polled_at >= (heartbeat.BEAT_SECONDS if is_quiet else POLL_SECONDS)

    def attend(self) -> None:
        """Obey the orders that wait, and note what the simulations in flight are doing."""
        now = time.monotonic()
        self._polled_at = now
        count = len(self._ledger.simulations) + len(self._ledger.answers)
        if count != self._events[0]:
            self._events = (count, now)
        for order in inbox.take(self._folder):
            if order.get("session") == len(self._ledger.sessions):  # else its sender has given up long ago
                self._obey(order)
        if now - self._reported_at >= heartbeat.BEAT_SECONDS:
            self._reported_at = now
            self._ledger.activity = heartbeat.Activity(self._recorder.time, self._masked_signs(), self._stops.deadline)

    def _masked_signs(self) -> dict[int, heartbeat.Sign]:
        signs = {}
        for attempt, (node, line) in self._backend.signs().items():
            signs[attempt] = heartbeat.Sign(node, self._recorder.secrets.mask(line) if line else line)
        return signs

    def _obey(self, order: inbox.Order) -> None:
        commands = {"stop": self._stop, "set": self._set, "add": self._add, "cancel": self._cancel}
        try:
            fields = commands[order["command"]](order)
        except InputError as error:
            fields = {"refused": _refusal(order, error)}
        except (LookupError, TypeError, ValueError, AttributeError):
            fields = {"refused": "the run does not know this order. Use the version of swarmdist that runs it."}
        self._recorder.record("steered", order=order["id"], **fields)
        self._recorder.sync()
        for x in reversed(fields.get("added", ())):
            self._recorder.screen.queue_first(x)
        if "cancel" in fields:
            self._backend.cancel_one(fields["cancel"])

    # The commands. Each returns the fields of its `steered` event, or raises `InputError` to refuse.

    def _in_flight(self) -> str:
        count = self._ledger.started - self._ledger.finished
        return f"{counted(count, 'simulation')} in flight"

    def _stop(self, order: inbox.Order) -> Event:
        if order["now"]:
            return {"stop": "now", "answer": f"Stopping now, which cancels {self._in_flight()}."}
        return {"stop": "soon", "answer": f"Nothing more is started. The run ends after {self._in_flight()}."}

    def _cancel(self, order: inbox.Order) -> Event:
        attempt, simulations = int(order["simulation"]), self._ledger.simulations
        if not 1 <= attempt <= len(simulations):
            raise InputError(f"there is no simulation {attempt}. `swarmdist status` lists those in flight.")
        if (status := simulations[attempt - 1].status) != "running":
            raise InputError(f"simulation {attempt} has ended already, as {status}.")
        return {"cancel": attempt, "answer": f"Simulation {attempt} is being ended. Its design is not tried again."}

    def _set(self, order: inbox.Order) -> Event:
        changes = Changes(**order["changes"])
        ledger = self._ledger
        if ledger.is_stopping:
            raise InputError("the run is stopping. Resume it afterwards, with these flags.")
        lines = []
        if changes.budget:
            spent = ", so nothing more is started" if changes.budget <= ledger.spent else ""
            lines.append(f"The budget is {changes.budget:,}. {ledger.spent:,} simulations have been started{spent}.")
        if changes.workers:
            self._backend.require_room(changes.workers)
            lines.append(f"Up to {changes.workers:,} workers, as the pools and nodes allow. Nothing is cancelled.")
        elif changes.workers == 0:
            lines.append(f"Paused, after {self._in_flight()}. Set --workers again to go on.")
        if changes.time_limit:
            left = max(ledger.sessions[-1]["t"] + changes.time_limit - self._recorder.time, 0.0)
            lines.append(f"The time limit is {changes.time_limit:,.10g} s from this start: {duration(left)} from now.")
        given_and_new = {name: [getattr(self._given, name), value] for name, value in changes if value is not None}
        return {"set": given_and_new, "answer": "\n".join(lines)}

    def _add(self, order: inbox.Order) -> Event:
        if self._ledger.is_stopping:
            raise InputError("the run is stopping. Give these designs as --warm-start when you resume it.")
        room = self._stops.budget - self._ledger.spent
        if room <= 0:
            raise InputError("the budget is spent. Raise it first, with swarmdist set --budget.")
        added: dict[Key, Design] = {}
        refusals = []
        for where, values in order["designs"]:
            try:
                x = self._completed(values)
                self._require_worth_simulating(x)
                added[design_key(x)] = x
            except InputError as error:
                refusals.append(f"{where}: {error}")
        fields: Event = {}
        if added:
            fields["added"] = list(added.values())
            fields["answer"] = self._promise(len(added), room)
        if refusals:
            fields["refused"] = _first_lines(refusals)
        return fields

    def _promise(self, count: int, room: float) -> str:
        """The answer to an order that has added some designs, while the budget has `room` for so many simulations."""
        when = ", once the run is no longer paused" if self._ledger.options["workers"] == 0 else ""
        answer = f"{counted(count, 'design')} will be simulated next{when}."
        if room < count:
            answer += f" The budget has room for only {room:,.0f}."
        return answer

    def _completed(self, values: Mapping[str, Any]) -> Design:
        """The design with some `values`. Its others are those of the best design, the nearest miss or the start."""
        codec = self._recorder.screen.evaluator.codec
        leader = self._ledger.best or self._ledger.verdicts.ranking.nearest
        base = leader.x if leader else codec.start()
        kept = {column: value for column, value in flatten(base or {}).items() if stem_of(column) not in values}
        return codec.place(kept | dict(values))[0]

    def _require_worth_simulating(self, x: Design) -> None:
        screen = self._recorder.screen
        cheap = screen.check(x)
        if cheap.violation and screen.enabled:
            broken = [margin for margin in screen.evaluator.margins(x, cheap) if not margin.met]
            what = "the objective's domain"
            if broken:
                what = f'"{shorten(broken[0].constraint)}" ({describe_margin(broken[0])})'
            raise InputError(f"it breaks {what}, so it is not simulated.")
        if screen.knows(x) and not screen.noisy:
            ids = [simulation.id for simulation in self._ledger.simulations if simulation.x == x]
            where = f"as simulation {ids[0]}" if ids else "in its queue"
            raise InputError(f"the run has this design already, {where}.")


def _refusal(order: inbox.Order, error: InputError) -> str:
    """The cause of an error. One in a value of `set` is named by its flag."""
    if order["command"] == "set" and error.place:
        flag = "--" + str(error.place[0]).replace("_", "-")
        return f"{flag}: {error.cause}"
    return error.cause


def _first_lines(lines: list[str]) -> str:
    shown = lines[:_MOST_TOLD]
    if len(lines) > _MOST_TOLD:
        shown.append(f"and {len(lines) - _MOST_TOLD:,} more")
    return "\n".join(shown)
