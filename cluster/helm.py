"""Random commands for a live run, each from a process of its own, and an audit of what became of them."""

import json
import random
import subprocess
import sys
from collections import Counter

from witness import Witness

import swarmdist as sd


class Helm:
    def __init__(self, witness: Witness, rng: random.Random) -> None:
        self._run_dir, self._rng = witness.run_dir, rng
        self._sent: list[tuple[list[str], subprocess.Popen[bytes]]] = []

    def _start(self, *words: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "swarmdist", words[0], str(self._run_dir), *words[1:]]
        self._sent.append(
            (list(words), subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        )
        return self._sent[-1][1]

    def send(self, may_stop: bool = False) -> subprocess.Popen[bytes]:
        rng = self._rng
        choices = [
            ("set", "--workers", str(rng.randrange(6))),
            ("set", "--budget", str(rng.randrange(10**4, 10**5))),
            ("set", "--time-limit", str(rng.randrange(10**4, 10**5))),
            ("add", f"a={rng.uniform(-5, 5):.6f}", f"b={rng.uniform(-5, 5):.6f}"),
        ]
        return self._start(*rng.choice(choices + [("stop",), ("stop", "--now")] * may_stop))

    def go_on(self) -> None:
        self.wait()
        self._start("set", "--workers", "4").wait()

    def wait(self) -> None:
        for _, process in self._sent:
            process.wait()

    @property
    def added(self) -> list[list[str]]:
        return [words for words, process in self._sent if words[0] == "add" and process.returncode == 0]

    def audit(self) -> list[str]:
        """A command that says that it was obeyed is in the journal once, and any other is not there."""
        events = list(map(json.loads, (self._run_dir / "journal.jsonl").read_text().splitlines()))
        orders = Counter(own["order"] for own in events if "answer" in own)
        obeyed = sum(process.returncode == 0 for _, process in self._sent)
        print(f"{len(self._sent)} commands, of which {obeyed} found the run live and were obeyed")
        faults = [f"{obeyed} commands were obeyed, and the journal has {orders.total()}"] * (obeyed != orders.total())
        faults += [f"order {order} was applied twice" for order, count in orders.items() if count > 1]
        faults += [
            f"{words} ended with code {own.returncode}" for words, own in self._sent if own.returncode not in (0, 2)
        ]
        solved = Counter((s.x["a"], s.x["b"]) for s in sd.load(self._run_dir).simulations if s.status == "ok")
        faults += [
            f"{words} has no result" for words in self.added if not solved[tuple(float(w[2:]) for w in words[1:])]
        ]
        limits, started, running = dict[str, int](), 0, 0
        for event in events:
            limits |= event.get("options", {}) | {
                k: v[1] for k, v in event.get("set", event.get("steered", {})).items()
            }
            started, running = started + (is_start := event["event"] == "started"), running + is_start
            running -= event["event"] == "ended"
            started -= event.get("cut_short", False)
            if is_start and (started > limits["budget"] or running > limits["workers"]):
                faults.append(f"attempt {event['id']} was started beyond the budget or the workers")
        return faults
