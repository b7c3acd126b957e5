"""`swarmdist bench`."""

import re
from typing import Any

from swarmdist.cli.exit_codes import INTERRUPTED
from swarmdist.cli.progress import bench_progress
from swarmdist.cli.terminal import as_flags, command_to_continue, say, show, show_json, working
from swarmdist.experiments.bench import bench
from swarmdist.record.folder import new_folder

_LISTS = ("problems", "algorithms", "gaps", "thresholds", "workers")
_ITEM = r"(?:[^,\[]|\[[^\]]*\])+"  # a comma inside brackets belongs to a setting, as in sf:inertia=[0.9,0.4]


def run_bench(as_json: bool, flags: dict[str, Any]) -> int:
    """Run a bench under `flags`, which are arguments of `bench`. Returns the exit code."""
    folder = flags.get("out") or new_folder("bench")
    arguments: dict[str, Any] = {**flags, "out": folder}
    for name in _LISTS:
        if name in flags:
            arguments[name] = [item.strip() for item in re.findall(_ITEM, flags[name])]
    try:
        with working(), as_flags(flags), bench_progress() as on_progress:
            result = bench(**arguments, on_progress=on_progress)
    except KeyboardInterrupt:
        say(f"Interrupted. To resume: {command_to_continue('--out', folder, 'out' in flags)}")
        return INTERRUPTED
    if as_json:
        show_json(result.to_list())
    else:
        show(f"\n{result}")
    say(f"Kept in {folder}: results.json, results.csv, and ioh/ for IOHanalyzer.")
    return 0
