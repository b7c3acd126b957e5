"""The environment that keeps a command, and each of its MPI ranks, to the cores of its attempt."""

import os
import re
from collections.abc import Sequence

from swarmdist.backends.slurm import allocation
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


def environment(text: str, argv: Sequence[str], workplace: Workplace) -> dict[str, str | None]:
    """Return the variables to set for one step, or for None to remove. `text` is its command, with its scripts."""
    is_sharing = not workplace.job_nodes and allocation.shares_node(workplace.is_confined)
    settings = _thread_settings(text, argv, workplace)
    if is_sharing or workplace.is_confined:  # what the user has set stays
        settings |= {name: value for name, value in _SHARING.items() if name not in os.environ}
    changes: dict[str, str | None] = {**settings, "SWARMDIST_SHARING": " ".join(settings)}
    if is_sharing:
        changes |= allocation.one_node(workplace.cpus)
    return changes


def _thread_settings(text: str, argv: Sequence[str], workplace: Workplace) -> dict[str, str]:
    """Return the settings that give each rank its share of the attempt's cores."""
    has_ranks = bool(_HANDS_OUT_CORES.search(text))
    has_own_cores = workplace.is_confined or workplace.job_nodes
    if not has_own_cores and (not has_ranks or THREAD_VARIABLES[0] in os.environ):
        return {}
    threads = _threads_per_rank(text, argv, workplace.cpus) if has_ranks else workplace.cpus
    on_one_node = workplace.cpus // max(workplace.job_nodes, 1)
    return dict.fromkeys(THREAD_VARIABLES, str(min(threads, on_one_node)))


def _threads_per_rank(text: str, argv: Sequence[str], cpus: int) -> int:
    """Divide the cores among the ranks. Where their number cannot be seen, each core is taken to have one."""
    stated = _RANKS.search(" ".join(argv)) or _RANKS.search(text)
    if stated is None:
        return 1
    ranks = max(int(stated[1]), 1)
    return max(cpus // ranks, 1)
