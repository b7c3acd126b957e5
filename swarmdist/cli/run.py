"""`swarmdist run`."""

import os
import sys
from typing import Any

from swarmdist.backends.ray import session
from swarmdist.cli.exit_codes import INTERRUPTED
from swarmdist.cli.progress import run_progress
from swarmdist.cli.terminal import as_flags, command_to_continue, say, show, show_json, working
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.setup import execute
from swarmdist.record.folder import new_folder
from swarmdist.record.view import surveyed_only
from swarmdist.study.load import load_study


def run_study(name: str, as_json: bool, flags: dict[str, Any]) -> int:
    """Run a study under `flags`, which are arguments of `optimize`. Returns the exit code."""
    with working():
        study = load_study(name)
        stated = dict(study.options)
        if flags.get("backend", "ray") != "ray":  # a quick local trial of a study that is written for a cluster
            stated.pop("address", None)
        given = {**stated, **flags}
        folder = given.get("run_dir") or new_folder(study.problem.name or "run")
        with study.locating(), as_flags(flags, thresholds="threshold"), run_progress() as on_progress:
            options = Options(**{**given, "run_dir": folder})
            result = execute(study.problem, options, on_progress)
    if as_json:
        show_json(result.to_dict())
    found = result.best or surveyed_only(result)
    if not as_json or not found or result.stop in ("failing", "head_lost"):
        (say if as_json else show)(result)
    if result.stop in ("interrupted", "no_workers", "head_lost", "time_limit", "stopped"):
        say(f"To continue: {command_to_continue('--run-dir', folder, 'run_dir' in given)}")
    code = 0 if found and result.stop not in ("failing", "head_lost") else 1
    code = INTERRUPTED if result.stop == "interrupted" else code
    if result.stop == "head_lost" or session.is_stuck():  # threads that wait on the head would crash an orderly exit
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code
