"""A real SLURM of two nodes, `n1` and `n2`, each in a network namespace of its own."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from namespaces import ADDRESSES, FAR, NEAR, inside, network, wait_for

_NODES = {"n1": NEAR, "n2": FAR}
_CONFIGURATION = """
ClusterName=trial
SlurmctldHost=n1({near})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=2
ReturnToService=2
KillWait=15
NodeName=n1 NodeAddr={near} CPUs=4 RealMemory=8000
NodeName=n2 NodeAddr={far} CPUs=4 RealMemory=8000
PartitionName=all Nodes=n1,n2 Default=YES MaxTime=INFINITE State=UP
"""


class Slurm:
    """Commands run on `n1`, which is the login node too."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.environment = os.environ | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        }

    def start(self, *command: str, node: str = "n1", **options: Any) -> subprocess.Popen[str]:
        """Start a command under a node's name, and with its addresses."""
        become = f'hostname {node} && mount --bind {self.folder}/hosts /etc/hosts && exec "$@"'
        words = [*inside(_NODES[node]), "unshare", "--uts", "sh", "-c", become, "sh", *command]
        return subprocess.Popen(words, text=True, **{"env": self.environment, **options})

    def run(self, *command: str, **options: Any) -> str:
        """Return what a command prints."""
        with self.start(*command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options) as process:
            return process.communicate()[0].strip()

    def queue(self) -> list[str]:
        """The ids of the jobs that wait or run."""
        return self.run("squeue", "--noheader", "--format=%A").split()


@contextlib.contextmanager
def two_node_slurm(folder: Path) -> Iterator[Slurm]:
    """All its files are in `folder`, and all its processes end with the namespaces."""
    near, far = ADDRESSES[NEAR], ADDRESSES[FAR]
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder, near=near, far=far))
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{near} n1\n{far} n2\n")
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # unlike v2, it touches none until one is used
    for node in _NODES:
        (folder / f"spool-{node}").mkdir()
    key = folder / "munge.key"
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    slurm = Slurm(folder)
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with network():
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        slurm.start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files, **quiet)
        wait_for((folder / "munge.socket").exists, "munged")
        slurm.start("slurmctld", "-D", **quiet)
        for node in _NODES:
            slurm.start("slurmd", "-D", "-N", node, node=node, **quiet)
        wait_for(lambda: slurm.run("sinfo", "--noheader", "--format=%D %t") == "2 idle", "both nodes", 20)
        yield slurm
