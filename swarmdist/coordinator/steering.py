"""Carrying out the orders that reach a live run. Each is journalled with its answer, and only then takes effect."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from swarmdist.backends.base import Backend
from swarmdist.backends.pools import MAX_WORKERS
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.stops import Stops
from swarmdist.errors import InputError, counted, shorten
from swarmdist.problem.designs import design_key, flatten, stem_of
from swarmdist.problem.evaluator import describe_margin
from swarmdist.problem.variables import Design
from swarmdist.problem.wording import duration
from swarmdist.record import heartbeat, inbox
from swarmdist.record.journal import Event
from swarmdist.validation import Positive, Validated, Whole

_POLL_SECONDS = 0.2
_MOST_TOLD = 20  # designs of one order that get a line each


class Changes(Validated):
    budget: Annotated[Whole, Field(ge=1)] | None = None
    workers: Annotated[Whole, Field(ge=0, le=MAX_WORKERS)] | None = None
    time_limit: Positive | None = None


def still_steered(options: Options, steered: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """What `set` has changed holds for the same command again. Each entry is what was given then, and the new value."""
    return {name: own for name, own in steered.items() if getattr(options, name) in (own[0], None)}


class Steering:
    def __init__(self, recorder: Recorder, stops: Stops, backend: Backend, folder: Path, given: Options) -> None:
        self._recorder, self._ledger, self._stops, self._backend = recorder, recorder.ledger, stops, backend
        self._folder, self._given = folder.absolute(), given
        self._polled = self._pulsed = -heartbeat.BEAT_SECONDS
        self._turn, self._done = threading.Lock(), threading.Event()
        self._error: Exception | None = None

    def attend(self) -> None:
        """Call it often: it does nothing until it is due."""
        if (now := time.monotonic()) - self._polled < _POLL_SECONDS:
            return
        self._polled = now
        for order in inbox.take(self._folder):
            if order.get("session") == len(self._ledger.sessions):  # else its sender has given up long ago
                self._obey(order)
        if now - self._pulsed >= heartbeat.BEAT_SECONDS:
            self._pulsed, deadline = now, self._stops.deadline
            self._ledger.activity = heartbeat.Activity(self._recorder.time, self._masked_signs(), deadline)

    def _masked_signs(self) -> dict[int, heartbeat.Sign]:
        mask = self._recorder.secrets.mask
        return {
            attempt: heartbeat.Sign(sign.node, sign.line and mask(sign.line))
            for attempt, sign in self._backend.signs().items()
        }

    @contextlib.contextmanager
    def attended(self, stand_in: Callable[[], None]) -> Iterator[None]:
        """While the loop runs. A back end that simulates on the loop's own thread has another call `stand_in`."""

        def stand_by() -> None:
            while not self._done.wait(_POLL_SECONDS) and not self._error:
                with self._turn:
                    try:
                        if not self._done.is_set():
                            stand_in()
                    except Exception as error:
                        self._error = error

        self._turn.acquire()
        thread = threading.Thread(target=stand_by, name="swarmdist-steering", daemon=True)
        if self._backend.blocks:
            thread.start()
        try:
            yield
        finally:
            self._done.set()
            with contextlib.suppress(RuntimeError):  # a signal struck before it was taken back
                self._turn.release()

    @contextlib.contextmanager
    def away(self) -> Iterator[None]:
        """While the loop touches nothing but its back end."""
        self._turn.release()
        try:
            yield
        finally:
            self._turn.acquire()
        if self._error:
            raise self._error

    def _obey(self, order: inbox.Order) -> None:
        commands = {"stop": self._stop, "set": self._set, "add": self._add}
        try:
            fields = commands[order["command"]](order)
        except InputError as error:
            flag = f"--{str(error.place[0]).replace('_', '-')}: " if order["command"] == "set" and error.place else ""
            fields = {"refused": flag + error.cause}
        except (LookupError, TypeError, ValueError, AttributeError):
            fields = {"refused": "the run does not know this order. Use the version of swarmdist that runs it."}
        self._recorder.record("steered", order=order["id"], **fields)
        self._recorder.sync()
        for x in reversed(fields.get("added", ())):
            self._recorder.screen.queue_first(x)

    def _in_flight(self) -> str:
        count = self._ledger.started - self._ledger.finished
        return f"{counted(count, 'simulation')} in flight"

    def _stop(self, order: inbox.Order) -> Event:
        if order["now"]:
            return {"stop": "now", "answer": f"Stopping now, which cancels {self._in_flight()}."}
        return {"stop": "soon", "answer": f"Nothing more is started. The run ends after {self._in_flight()}."}

    def _set(self, order: inbox.Order) -> Event:
        changes, ledger, lines = Changes(**order["changes"]), self._ledger, []
        if ledger.is_stopping:
            raise InputError("the run is stopping. Continue it afterwards, with these flags.")
        if changes.budget:
            spent = ", so nothing more is started" * (changes.budget <= ledger.started)
            lines.append(f"The budget is {changes.budget:,}. {ledger.started:,} simulations have been started{spent}.")
        if changes.workers:
            self._backend.require_room(changes.workers)
            lines.append(f"Up to {changes.workers:,} workers, as the pools and nodes allow. Nothing is cancelled.")
        elif changes.workers == 0:
            lines.append(f"Paused, after {self._in_flight()}. Set --workers again to go on.")
        if changes.time_limit:
            left = max(ledger.sessions[-1]["t"] + changes.time_limit - self._recorder.time, 0.0)
            lines.append(f"The time limit is {changes.time_limit:,.10g} s from this start: {duration(left)} from now.")
        own = {name: [getattr(self._given, name), value] for name, value in changes if value is not None}
        return {"set": own, "answer": "\n".join(lines)}

    def _add(self, order: inbox.Order) -> Event:
        ledger, added, refusals = self._ledger, dict[Any, Design](), []
        if ledger.is_stopping:
            raise InputError("the run is stopping. Give these designs as --warm-start when you continue it.")
        if (room := self._stops.budget - ledger.started) <= 0:
            raise InputError("the budget is spent. Raise it first, with swarmdist set --budget.")
        for where, values in order["designs"]:
            try:
                x = self._design(values)
                added[design_key(x)] = x
            except InputError as error:
                refusals.append(f"{where}: {error}")
        fields: Event = {}
        if added:
            waits = ", once the run is no longer paused" * (ledger.options["workers"] == 0)
            short = f" The budget has room for only {room:,.0f}." * (room < len(added))
            answer = f"{counted(len(added), 'design')} will be simulated next{waits}.{short}"
            fields |= {"added": list(added.values()), "answer": answer}
        more = [f"and {len(refusals) - _MOST_TOLD:,} more"] * (len(refusals) > _MOST_TOLD)
        return fields | ({"refused": "\n".join(refusals[:_MOST_TOLD] + more)} if refusals else {})

    def _design(self, values: Mapping[str, Any]) -> Design:
        screen, leader = self._recorder.screen, self._ledger.best or self._ledger.ranking.nearest
        codec = screen.evaluator.codec
        base = flatten(leader.x if leader else codec.start() or {})
        x = codec.place({name: own for name, own in base.items() if stem_of(name) not in values} | dict(values))[0]
        if (cheap := screen.check(x)).violation and screen.enabled:
            broken = [own for own in screen.evaluator.margins(x, cheap) if not own.met]
            what = (
                f'"{shorten(broken[0].constraint)}" ({describe_margin(broken[0])})'
                if broken
                else "the objective's domain"
            )
            raise InputError(f"it breaks {what}, so it is not simulated.")
        if screen.knows(x) and not screen.noisy:
            number = next((f"as simulation {own.id}" for own in self._ledger.simulations if own.x == x), "in its queue")
            raise InputError(f"the run has this design already, {number}.")
        return x
