"""`swarmdist run`."""

import os
import sys
from typing import Any

from swarmdist.backends.ray import session
from swarmdist.cli.exit_codes import INTERRUPTED, WORK_LEFT
from swarmdist.cli.progress import run_progress
from swarmdist.cli.terminal import as_flags, command_to_continue, command_without, say, show, show_json, working
from swarmdist.coordinator.options import CommandOptions
from swarmdist.coordinator.setup import execute
from swarmdist.coordinator.stops import JOB_ENDS
from swarmdist.record.folder import new_folder
from swarmdist.record.view import surveyed_only
from swarmdist.result import Result
from swarmdist.study.load import load_study

_BREAKDOWNS = ("failing", "head_lost")  # stops that are failures, whatever had been found
# Stops after which a run can go on.
_UNFINISHED = ("interrupted", "no_workers", "head_lost", "time_limit", "stopped", "doubtful")


def run_study(name: str, as_json: bool, flags: dict[str, Any]) -> int:
    """Run a study under `flags`, which are arguments of `optimize`. Returns the exit code."""
    with working():
        study = load_study(name)
        stated = dict(study.options)
        if flags.get("backend", "ray") != "ray":  # a quick local trial of a study that is written for a cluster
            stated.pop("address", None)
        given = stated | flags
        folder = given.get("run_dir") or new_folder(study.problem.name or "run")
        with study.locating(), as_flags(flags, thresholds="threshold"), run_progress() as on_progress:
            options = CommandOptions(
                **{**given, "run_dir": folder}, command=command_without("--budget", "--run-dir", "--json")
            )
            result = execute(study.problem, options, on_progress)
    succeeded = bool(result.best or surveyed_only(result)) and result.stop not in _BREAKDOWNS
    _show_result(result, as_json, succeeded)
    if result.stop in _UNFINISHED:
        say(f"To resume: {command_to_continue('--run-dir', folder, 'run_dir' in given)}")
    code = _exit_code(result, succeeded)
    if result.stop == "head_lost" or session.is_stuck():  # threads that wait on the head would crash an orderly exit
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code


def _show_result(result: Result, as_json: bool, succeeded: bool) -> None:
    """Show the summary or the JSON. Beside JSON, a run that did not succeed says why on standard error."""
    if not as_json:
        show(result)
        return
    show_json(result.to_dict())
    if not succeeded:
        say(result)


def _exit_code(result: Result, succeeded: bool) -> int:
    if result.stop == "interrupted":
        return INTERRUPTED
    if result.stop in ("no_workers", "head_lost") or result.message == JOB_ENDS:
        return WORK_LEFT
    return 0 if succeeded else 1
