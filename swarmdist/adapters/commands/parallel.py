"""The environment that keeps a command, and each of its MPI ranks, to the cores of its attempt."""

import os
import re
from collections.abc import Sequence

from swarmdist.problem.simulator import THREAD_VARIABLES, Workplace

_HANDS_OUT_CORES = re.compile(r"\b(?:mpirun|mpiexec|srun|runParallel)\b|\{\{\s*cpus\b")
_RANKS = re.compile(r"\b(?:mpirun|mpiexec|srun)\b[^\n;|&]*?\s--?(?:np?|ntasks)[ =]*(\d+)")
# Left alone, each launcher binds its ranks to the first cores, whatever else runs there. Open MPI also counts only
# physical cores as slots. It has one spelling up to version 4, and another since.
_SHARING = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "I_MPI_PIN": "0",
}
# In a SLURM step of one task, a launcher would count one slot, or start its ranks as steps on other nodes.
_ON_THIS_NODE = {
    "OMPI_MCA_ras": "^slurm",
    "OMPI_MCA_plm": "^slurm",
    "PRTE_MCA_ras": "^slurm",
    "PRTE_MCA_plm": "^slurm",
    "HYDRA_RMK": "user",
    "HYDRA_LAUNCHER": "fork",
}


def environment(text: str, argv: Sequence[str], workplace: Workplace) -> dict[str, str]:
    """Return the variables to set for one step. `text` is its command, with the text of its scripts."""
    return _mpi_settings(workplace) | _thread_settings(text, argv, workplace)


def _mpi_settings(workplace: Workplace) -> dict[str, str]:
    """Return the settings that let MPI share a node. What the user has set stays."""
    in_slurm_step = "SLURM_STEP_ID" in os.environ or os.environ.get("SLURM_TASKS_PER_NODE") == "1"
    settings: dict[str, str] = {}
    if workplace.is_confined or in_slurm_step:
        settings |= _SHARING
    if in_slurm_step:
        settings |= _ON_THIS_NODE
    return {name: value for name, value in settings.items() if name not in os.environ}


def _thread_settings(text: str, argv: Sequence[str], workplace: Workplace) -> dict[str, str]:
    """Return the settings that give each rank its share of the attempt's cores."""
    has_ranks = bool(_HANDS_OUT_CORES.search(text))
    if not workplace.is_confined and (not has_ranks or THREAD_VARIABLES[0] in os.environ):
        return {}
    threads = _threads_per_rank(text, argv, workplace.cpus) if has_ranks else workplace.cpus
    return dict.fromkeys(THREAD_VARIABLES, str(threads))


def _threads_per_rank(text: str, argv: Sequence[str], cpus: int) -> int:
    """Divide the cores among the ranks. Where their number cannot be seen, each core is taken to have one."""
    stated = _RANKS.search(" ".join(argv)) or _RANKS.search(text)
    if stated is None:
        return 1
    ranks = max(int(stated[1]), 1)
    return max(cpus // ranks, 1)
