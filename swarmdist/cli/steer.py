"""`swarmdist stop`, `cancel`, `set` and `add`: post an order, and wait for the run's answer."""

import time
from pathlib import Path
from typing import Any

from swarmdist.cli.exit_codes import BAD_INPUT
from swarmdist.cli.terminal import say, show
from swarmdist.errors import InputError, counted
from swarmdist.record import heartbeat, inbox
from swarmdist.record.journal import Event
from swarmdist.record.ledger import Ledger
from swarmdist.record.replay import Follower

_POLL_SECONDS = 0.05
_SLOW_SECONDS = 5.0  # after which the wait is explained
_PATIENCE_SECONDS = 120.0  # after which the order is withdrawn
_LONGEST_NAME = 255  # of a file: the system refuses even to look for a longer one


def _not_live(folder: Path, ledger: Ledger, advice: str) -> InputError:
    state = f"it has ended ({ledger.stopped['message']})" if ledger.stopped else "it was ended without warning"
    return InputError(f"{folder}: no run is live there: {state}. {advice}")


def _live(run_dir: Path, advice: str) -> Follower:
    """A follower of the run in a folder. If none is live there, the error ends with `advice`."""
    follower = Follower.of(run_dir)
    if heartbeat.read(follower.folder) is None:
        raise _not_live(follower.folder, follower.ledger, advice)
    return follower


def _post(follower: Follower, order: inbox.Order) -> inbox.Order:
    """Post an order, addressed to the run's latest start."""
    return inbox.post(follower.folder, order | {"session": len(follower.ledger.sessions)})


def _answer(follower: Follower, order: inbox.Order, advice: str) -> Event:
    """Post an order and return the run's answer. If the run is started anew meanwhile, the order is posted again."""
    ledger = follower.ledger
    folder = follower.folder
    began = time.monotonic()
    has_explained = False
    posted = _post(follower, order)
    try:
        while True:
            is_live = heartbeat.read(folder) is not None  # read first, or an answer given just before the end is missed
            follower.catch_up()
            if posted["id"] in ledger.answers:
                return ledger.answers[posted["id"]]
            if not is_live:
                raise _not_live(folder, ledger, f"Nothing was changed. {advice}")
            if posted["session"] != len(ledger.sessions):
                inbox.withdraw(folder, posted)
                posted = _post(follower, order)
            waited = time.monotonic() - began
            if waited > _PATIENCE_SECONDS and inbox.withdraw(folder, posted):
                raise InputError(f"{folder}: its run does not answer, and nothing was changed. Is it suspended?")
            if waited > _SLOW_SECONDS and not has_explained:
                has_explained = True
                say("Waiting for the run, which may still be starting its workers...")
            time.sleep(_POLL_SECONDS)
    finally:
        inbox.withdraw(folder, posted)


def _send(follower: Follower, order: inbox.Order, advice: str) -> int:
    """Send an order and show the answer. Returns the exit code."""
    answer = _answer(follower, order, advice)
    if "answer" in answer:
        show(answer["answer"])
    if "refused" in answer:
        say(f"error: {answer['refused']}")
        return BAD_INPUT
    return 0


def stop_run(run_dir: Path, now: bool) -> int:
    advice = "There is nothing to stop."
    follower = Follower.of(run_dir)
    if heartbeat.read(follower.folder) is None and follower.ledger.jobs_in_flight():
        if now:
            return _cancel_jobs_left(follower)
        advice = "It has left jobs in the queue. With --now, they are cancelled."
    return _send(_live(run_dir, advice), {"command": "stop", "now": now}, advice)


def _cancel_jobs_left(follower: Follower) -> int:
    from swarmdist.backends.queue.backend import cancel_jobs

    count = cancel_jobs(follower.folder, follower.ledger)
    show(f"Cancelled {counted(count, 'job')}. Resuming the run takes up the results of those that had finished.")
    return 0


def cancel_simulation(run_dir: Path, simulation: int) -> int:
    advice = "Resume it first."
    return _send(_live(run_dir, advice), {"command": "cancel", "simulation": simulation}, advice)


def set_run(run_dir: Path, changes: dict[str, Any]) -> int:
    if not changes:
        raise InputError("there is nothing to set. Give --budget, --workers or --time-limit.")
    flags = " ".join(f"--{name.replace('_', '-')} {value:.10g}" for name, value in changes.items())
    advice = f"To resume it, repeat its command with --run-dir {run_dir} {flags}."
    return _send(_live(run_dir, advice), {"command": "set", "changes": changes}, advice)


def add_designs(run_dir: Path, words: list[str]) -> int:
    """Send the designs of some files, or one design. A word NAME=VALUE sets that value in all of them."""
    from swarmdist.importers.sources import PriorReader
    from swarmdist.problem.assignments import assigned
    from swarmdist.problem.problem import compiled

    advice = f"To simulate them, repeat its command with --run-dir {run_dir}, a larger --budget and --warm-start FILE."
    follower = _live(run_dir, advice)
    problem = follower.ledger.statement.as_problem()
    files = [word for word in words if "=" not in word or Path(word[:_LONGEST_NAME]).is_file()]
    values = assigned(problem.variables, [word for word in words if word not in files])
    reader = PriorReader(compiled(problem), (), "add", in_part=True)
    designs = []
    for name in files:
        designs += [(prior.where, prior.x | values) for prior in reader.read(Path(name))]
    if files and not designs:
        raise InputError(f"{files[0]}: holds no design. Give it a row for each.")
    for warning in reader.warnings:
        say(f"warning: {warning.text}")
    if not files:
        designs = [(" ".join(words), values)]
    return _send(follower, {"command": "add", "designs": designs}, advice)
