"""The environment in which a simulation sees one node of an allocation, as if that were a plain job."""

import functools
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

WRAPPERS = str(Path(__file__).with_name("bin"))

# By these, MPI takes itself for launched by srun, and launchers find the allocation's other nodes.
_OF_THE_ALLOCATION = re.compile(r"(SLURM|SRUN|PMI|PMIX)_")
# These say only whose job it is, and where SLURM is. Scripts name their folders by them.
_HARMLESS = re.compile(
    r"SLURM_(CONF.*|CLUSTERS?|CLUSTER_NAME|JWT|TMPDIR|MPI_TYPE|ACCOUNT|SUBMIT_.*|ARRAY_.*"
    r"|JOB_(ID|NAME|ACCOUNT|PARTITION|QOS|USER|UID|GID|END_TIME))"
)


def shares_node(is_confined: bool) -> bool:
    """Whether this process is in an allocation of which a simulation may use only a part, on this node.

    A lone simulation in a plain job has all of it. So do those that spread their own steps over a job's nodes.
    """
    if "SLURM_STEP_ID" in os.environ or os.environ.get("SLURM_TASKS_PER_NODE") == "1":
        return True
    return is_confined and os.environ.get("SLURM_JOB_NUM_NODES") == "1"


def without_allocation(environment: Mapping[str, str]) -> dict[str, None]:
    """The variables to remove, so that nothing takes the allocation or its step for its own."""
    return {name: None for name in environment if _OF_THE_ALLOCATION.match(name) and not _HARMLESS.fullmatch(name)}


def one_node(cpus: int) -> dict[str, str | None]:
    """The changes that keep a simulation to its `cpus` on this node. None removes a variable."""
    for_srun = {"SWARMDIST_SRUN_JOB": os.environ.get("SLURM_JOB_ID", ""), "SWARMDIST_SRUN_TASKS": str(cpus)}
    return {**without_allocation(os.environ), **for_srun, "PATH": with_wrappers(os.environ.get("PATH", os.defpath))}


@functools.lru_cache(maxsize=8)
def with_wrappers(search_path: str) -> str:
    """A PATH on which the wrappers come first, if SLURM is on it."""
    if WRAPPERS in search_path.split(os.pathsep) or not shutil.which("sbatch", path=search_path):
        return search_path
    return os.pathsep.join([WRAPPERS, search_path])
