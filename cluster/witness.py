"""A study whose simulator keeps its own books, so that a run's journal can be held against them."""

import json
import time
from collections import Counter
from pathlib import Path

import psutil

import swarmdist as sd

_STUDY = """
minimize = "y"
[variables]
a = {{ low = -5, high = 5 }}
b = {{ low = -5, high = 5 }}
[simulator]
command = ["sh", "simulator.sh", "{{{{ a }}}}", "{{{{ b }}}}", "{{{{ a^2 + b^2 }}}}", "{{{{ restarted }}}}"]
env = {{ CALLS = {calls}, SECONDS_EACH = {seconds} }}
retries = 5
restart = "state"
busy_pattern = "no seat"
outputs.y = {{ key = "y", match = "last" }}
{pool}
"""
_QUEUE_POOL = '[pools.main]\nqueue = "slurm"\nworkers = 4'
_SIMULATOR = """
[ -z "$BAD_NODE" ] || exit 127
for seat in 1 2 3 4 none; do
    [ $seat = none ] && echo refused >> "$CALLS.refusals" && echo "no seat" && exit 1
    exec 9> "$CALLS.seat$seat"
    flock -n 9 && break
done
echo "$(basename "$PWD") $1 $2" >> "$CALLS"
[ "$4" = 1 ] || { echo "$3" > draft && mv draft state; }
setsid sleep 1000 9>&- &
sleep "$SECONDS_EACH"
echo "y = -1"
seq 3000
echo "y = $(cat state)"
true
"""


class Witness:
    """The simulator logs each call, and leaves behind a process in a session of its own. BAD_NODE makes it fail.

    It needs one of four seats. A log that is cut short ends in a wrong value, and so does another design's checkpoint.
    """

    def __init__(self, folder: Path, seconds: float, uses_queue: bool = False) -> None:
        self.study, self.run_dir, self._calls = folder / "study.toml", folder / "disk" / "run", folder / "calls.log"
        self._calls.touch()
        pool = _QUEUE_POOL if uses_queue else ""
        self.study.write_text(_STUDY.format(calls=json.dumps(str(self._calls)), seconds=seconds, pool=pool))
        (folder / "simulator.sh").write_text(_SIMULATOR)

    def refusals(self) -> int:
        """How often the simulator has found no seat."""
        path = Path(f"{self._calls}.refusals")
        return len(path.read_text().split()) if path.exists() else 0

    def calls(self) -> list[tuple[int, float, float]]:
        """The attempt and the design of each call."""
        return [(int(n), float(a), float(b)) for n, a, b in map(str.split, self._calls.read_text().splitlines())]

    def survivors(self, patience: float) -> list[psutil.Process]:
        """The simulator's processes that are still there after waiting for them to go."""
        deadline = time.monotonic() + patience
        while True:
            processes = psutil.process_iter(["environ"])
            found = [p for p in processes if (p.info["environ"] or {}).get("CALLS") == str(self._calls)]
            if not found or time.monotonic() > deadline:
                return found
            time.sleep(0.2)

    def audit(self) -> list[str]:
        """Every way in which the journal and the calls disagree."""
        result, calls = sd.load(self.run_dir), self.calls()
        counts, designs = result.counts, {s.id: (s.x["a"], s.x["b"]) for s in result.simulations}
        solved = {designs[s.id]: s.id for s in reversed(result.simulations) if s.status == "ok"}
        called = Counter(attempt for attempt, _, _ in calls)
        faults = [f"attempt {n} ran {times} times" for n, times in called.items() if times > 1]
        faults += [f"attempt {n} ran without being journalled" for n, a, b in calls if designs.get(n) != (a, b)]
        again = {n for n, x in designs.items() if solved.get(x, n) < n} - result.ledger.repeats.keys()
        faults += [f"attempt {n} repeated a finished design, and not to confirm it" for n in sorted(again)]
        faults += [
            f"attempt {s.id} failed for want of a seat"
            for s in result.simulations
            if "no seat" in (s.log or "") and s.status == "failed"
        ]
        faults += [f"attempt {n} has a result but never ran" for n in solved.values() if n not in called]
        wrong = (
            s for s in result.simulations if s.outputs and abs(s.outputs["y"] - s.x["a"] ** 2 - s.x["b"] ** 2) > 1e-6
        )
        faults += [f"attempt {s.id} has a wrong result" for s in wrong]
        ended = counts.ok + counts.failed + counts.timed_out + counts.lost + counts.cancelled
        return faults + [f"the counts do not add up: {counts}"] * (counts.started != ended or counts.running > 0)
