"""Kill the coordinator at random moments, and a node now and then, then audit the run. Needs Linux.

python cluster/soak.py [--kills 50] [--seed 0]
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from local import Cluster
from witness import Witness

import swarmdist as sd


def soak(kills: int, rng: random.Random, witness: Witness, cluster: Cluster) -> list[str]:
    nodes = [cluster.add_node(2), cluster.add_node(2)]
    command = [sys.executable, "-m", "swarmdist", "run", str(witness.study), "--run-dir", str(witness.run_dir)]
    command += ["--address", cluster.address, "--seed", "0"]
    environment = os.environ | {"RAY_AUTH_TOKEN": cluster.token}
    results: dict[int, float | None] = {}
    faults = []
    for kill in range(1, kills + 1):
        calls = len(witness.calls())
        algorithm = rng.choice(["guided", "sf", "clpso"])
        arguments = ["--budget", "100000", "--algorithm", algorithm]
        with subprocess.Popen(command + arguments, env=environment, stderr=subprocess.DEVNULL) as coordinator:
            # Most kills fall while simulations run; the others while it starts, reads the journal or joins.
            while kill % 5 and len(witness.calls()) == calls and coordinator.poll() is None:
                time.sleep(0.05)
            if kill % 8 == 1:
                nodes.pop(rng.randrange(2)).kill()
                nodes.append(cluster.add_node(2))
            time.sleep(rng.uniform(0, 2.5))
            faults += [f"the coordinator ended by itself before kill {kill}"] * (coordinator.poll() is not None)
            coordinator.kill()
        now = {s.id: s.objective for s in sd.load(witness.run_dir).simulations if s.status == "ok"}
        faults += [f"result {n} was lost at kill {kill}" for n in results if now.get(n) != results[n]]
        results = now
        print(f"kill {kill}: {len(results)} results", flush=True)
    budget = sd.load(witness.run_dir).counts.started + 20
    subprocess.run([*command, "--budget", str(budget)], env=environment, check=True)
    faults += [f"{process} was left running" for process in witness.survivors(patience=30)]
    return faults + witness.audit()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Cluster() as cluster:
        faults = soak(arguments.kills, random.Random(arguments.seed), Witness(Path(folder), seconds=0.3), cluster)
    print("\n".join(faults) or "No result was lost or simulated again, the counts add up, and no process is left.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
