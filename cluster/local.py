"""Several Ray nodes on one machine, talking to loopback only: for trying a study as it will run on a cluster.

    python cluster/local.py --nodes 3 --cpus 2

It prints the address and the token, and runs until Ctrl-C. Node `i` has the label `node = "i"`. It ends only the
processes that it started, so it is safe beside other Ray clusters, which `ray stop` is not.
"""

import argparse
import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import psutil

# Ray's defaults take over a minute to give up on a silent node.
_HEALTH_CHECKS = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_timeout_ms": 3000,
    "health_check_failure_threshold": 4,
}


class RayNode:
    """A running node."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            command, env=environment, cwd="/", stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line:
            raise RuntimeError("a Ray node did not start; its error is above")
        self.address, self.raylet = json.loads(line)

    def kill(self) -> None:
        """End all its processes without warning, as a power cut would."""
        if self._process.poll() is None:
            root = psutil.Process(self._process.pid)
            for process in [root, *root.children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)  # those that have lost their parent
        self._process.communicate()


class Cluster:
    """A head with no cores, to which nodes are added. A `prefix` wraps a node's command, as `ip netns exec` does."""

    def __init__(self, ip: str = "127.0.0.1", prefix: Sequence[str] = (), **settings: Any) -> None:
        """Further settings are those of Ray's system."""
        self._home = tempfile.TemporaryDirectory(prefix="sd-", dir="/tmp", ignore_cleanup_errors=True)
        Path(self._home.name, "ray_bootstrap_config.yaml").write_text("{}\n")  # or Ray asks the clouds where it is
        self.token = secrets.token_hex(32)
        self._environment = os.environ | {
            "HOME": self._home.name,
            "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE", str(Path.home() / ".local")),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": self.token,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or Ray finds its address by way of a public one
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "disabled:",
        }
        self.nodes: list[RayNode] = []
        head = {
            "num_cpus": 0,
            "temp_dir": self._home.name,
            "gcs_server_port": 0,
            "_system_config": _HEALTH_CHECKS | settings,
        }
        self.address: str = self._start(head, ip, prefix, {}).address

    def add_node(
        self,
        cpus: int = 1,
        *,
        ip: str = "127.0.0.1",
        prefix: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
        **parameters: Any,
    ) -> RayNode:
        """Further parameters are Ray's own: `labels`, `resources`, `num_gpus`, `memory`."""
        return self._start({"num_cpus": cpus, "gcs_address": self.address, **parameters}, ip, prefix, environment or {})

    def _start(
        self, parameters: dict[str, Any], ip: str, prefix: Sequence[str], environment: Mapping[str, str]
    ) -> RayNode:
        command = [*prefix, sys.executable, __file__, "--serve", json.dumps({"node_ip_address": ip, **parameters})]
        self.nodes.append(RayNode(command, self._environment | dict(environment)))
        return self.nodes[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self.nodes:
            self.nodes.pop().kill()
        self._home.cleanup()


def hiding(folder: Path) -> list[str]:
    """A prefix under which `folder` looks empty, as on a node that does not share it. Needs Linux's `unshare`."""
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    return ["unshare", "--mount", *user, "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(folder)]


def _serve(parameters: dict[str, Any]) -> None:
    """Be a node until standard input closes. `ray start --address` cannot be kept to loopback, so it is not used."""
    from ray._private import node, parameter

    node.Node.start_api_server = lambda *_, **__: None
    defaults = {"num_gpus": 0, "object_store_memory": 80 * 2**20, "min_worker_port": 0, "max_worker_port": 0}
    parameters["resources"] = {"TPU": 0, **parameters.get("resources", {})}
    unused = {"include_dashboard": False, "include_log_monitor": False, "no_monitor": True}
    settings = parameter.RayParams(**defaults | unused | parameters)
    own = node.Node(settings, head="gcs_address" not in parameters, shutdown_at_exit=True, spawn_reaper=False)
    print(json.dumps([own.gcs_address, own.all_processes["raylet"][0].process.pid]), flush=True)
    sys.stdin.read()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nodes", type=int, default=2)
    parser.add_argument("--cpus", type=int, default=1, help="of each node")
    parser.add_argument("--hide", type=Path, help="a folder that the nodes are not to see, such as the study's")
    parser.add_argument("--serve", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        _serve(arguments.serve)
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), Cluster() as cluster:
        for number in range(1, arguments.nodes + 1):
            prefix = hiding(arguments.hide.absolute()) if arguments.hide else []
            cluster.add_node(arguments.cpus, prefix=prefix, labels={"node": str(number)})
        print(f"RAY_AUTH_TOKEN={cluster.token} swarmdist run STUDY --address {cluster.address}", flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
