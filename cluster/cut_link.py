"""Cut the link to a node in mid-simulation, mend it later, then audit the run. Needs Linux, root and iproute2.

    python cluster/cut_link.py

The cluster lives in two network namespaces that have no route to anywhere else.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from local import Cluster
from namespaces import ADDRESSES, FAR, NEAR, inside, ip, network, wait_for
from witness import Witness

import swarmdist as sd


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, network(), Cluster(ADDRESSES[NEAR], inside(NEAR)) as cluster:
        for namespace, address in ADDRESSES.items():
            cluster.add_node(ip=address, prefix=inside(namespace))
        witness = Witness(Path(folder), seconds=3)
        command = [*inside(NEAR), sys.executable, "-m", "swarmdist", "run", str(witness.study), "--budget", "14"]
        command += ["--run-dir", str(witness.run_dir), "--address", cluster.address]
        with subprocess.Popen(command, env=os.environ | {"RAY_AUTH_TOKEN": cluster.token}) as coordinator:
            try:
                wait_for(lambda: len(witness.calls()) >= 4, "simulations on both nodes")
                time.sleep(0.5)
                ip(f"-n {FAR} link set wire down")
                cut = time.monotonic()
                wait_for(lambda: sd.load(witness.run_dir).counts.lost, "the attempt to be written off")
                print(f"The attempt was written off {time.monotonic() - cut:.0f} s after the cut.")
                ip(f"-n {FAR} link set wire up")  # its result, long finished, can now arrive late
                coordinator.wait(timeout=120)
            finally:
                coordinator.kill()
        result = sd.load(witness.run_dir)
        faults = witness.audit() + [f"{process} was left running" for process in witness.survivors(patience=10)]
        solved = [s.x for s in result.simulations if s.status == "ok"]
        faults += [f"attempt {s.id} was not retried" for s in result.simulations if s.x not in solved]
        faults += [f"{len(witness.calls())} calls, {result.counts}"] * (len(witness.calls()) != result.counts.started)
    print("\n".join(faults) or "The attempt was counted once and retried, and no process is left.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
