"""`swarmdist stop`, `set` and `add`: post an order, and wait for the run's answer."""

import time
from pathlib import Path
from typing import Any

from swarmdist.cli.exit_codes import BAD_INPUT
from swarmdist.cli.terminal import say, show
from swarmdist.errors import InputError
from swarmdist.record import heartbeat, inbox
from swarmdist.record.journal import Event
from swarmdist.record.ledger import Ledger
from swarmdist.record.replay import Follower

_POLL_SECONDS = 0.05
_SLOW_SECONDS, _PATIENCE_SECONDS = 5.0, 120.0


def _not_live(folder: Path, ledger: Ledger, advice: str) -> InputError:
    state = f"it has ended ({ledger.stopped['message']})" if ledger.stopped else "it was ended without warning"
    return InputError(f"{folder}: no run is live there: {state}. {advice}")


def _live(run_dir: Path, advice: str) -> Follower:
    follower = Follower.of(run_dir)
    if heartbeat.read(follower.folder) is None:
        raise _not_live(follower.folder, follower.ledger, advice)
    return follower


def _answer(follower: Follower, order: inbox.Order, advice: str) -> Event:
    """An order is for one start of the run. If the next is only now beginning, it is posted again."""
    ledger, folder, began, is_slow = follower.ledger, follower.folder, time.monotonic(), False
    posted = inbox.post(folder, order | {"session": len(ledger.sessions)})
    try:
        while True:
            is_live = heartbeat.read(folder) is not None
            follower.catch_up()
            if posted["id"] in ledger.answers:
                return ledger.answers[posted["id"]]
            if not is_live:
                raise _not_live(folder, ledger, f"Nothing was changed. {advice}")
            if posted["session"] != len(ledger.sessions):
                inbox.withdraw(folder, posted)
                posted = inbox.post(folder, order | {"session": len(ledger.sessions)})
            if (waited := time.monotonic() - began) > _PATIENCE_SECONDS and inbox.withdraw(folder, posted):
                raise InputError(f"{folder}: its run does not answer, and nothing was changed. Is it suspended?")
            if waited > _SLOW_SECONDS and not is_slow:
                is_slow = True
                say("Waiting for the run, which may still be starting its workers...")
            time.sleep(_POLL_SECONDS)
    finally:
        inbox.withdraw(folder, posted)


def _send(follower: Follower, order: inbox.Order, advice: str) -> int:
    """Returns the exit code."""
    answer = _answer(follower, order, advice)
    if "answer" in answer:
        show(answer["answer"])
    if "refused" in answer:
        say(f"error: {answer['refused']}")
    return BAD_INPUT * ("refused" in answer)


def stop_run(run_dir: Path, now: bool) -> int:
    advice = "There is nothing to stop."
    return _send(_live(run_dir, advice), {"command": "stop", "now": now}, advice)


def set_run(run_dir: Path, changes: dict[str, Any]) -> int:
    if not changes:
        raise InputError("there is nothing to set. Give --budget, --workers or --time-limit.")
    flags = " ".join(f"--{name.replace('_', '-')} {value:.10g}" for name, value in changes.items())
    advice = f"To continue it, repeat its command with --run-dir {run_dir} {flags}."
    return _send(_live(run_dir, advice), {"command": "set", "changes": changes}, advice)


def add_designs(run_dir: Path, words: list[str]) -> int:
    from swarmdist.importers.sources import PriorReader
    from swarmdist.problem.assignments import assigned
    from swarmdist.problem.problem import compiled

    advice = f"To simulate them, repeat its command with --run-dir {run_dir}, a larger --budget and --warm-start FILE."
    follower = _live(run_dir, advice)
    problem = follower.ledger.statement.as_problem()
    files = [word for word in words if "=" not in word or Path(word[:255]).is_file()]
    values = assigned(problem.variables, [word for word in words if word not in files])
    reader = PriorReader(compiled(problem), (), "add", in_part=True)
    designs = [(own.where, own.x | values) for name in files for own in reader.read(Path(name))]
    if files and not designs:
        raise InputError(f"{files[0]}: holds no design. Give it a row for each.")
    for warning in reader.warnings:
        say(f"warning: {warning.text}")
    return _send(follower, {"command": "add", "designs": designs or [(" ".join(words), values)]}, advice)
