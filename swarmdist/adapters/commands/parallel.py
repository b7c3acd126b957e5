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
    **{f"{prefix}_MCA_{part}": "^slurm" for prefix in ("OMPI", "PRTE") for part in ("ras", "plm")},
    "HYDRA_RMK": "user",
    "HYDRA_LAUNCHER": "fork",
}


def environment(text: str, argv: Sequence[str], workplace: Workplace) -> dict[str, str]:
    """`text` is a step's command, with its scripts. What the user has set for MPI stays."""
    in_step = "SLURM_STEP_ID" in os.environ or os.environ.get("SLURM_TASKS_PER_NODE") == "1"
    defaults = (_SHARING if workplace.is_confined or in_step else {}) | (_ON_THIS_NODE if in_step else {})
    own, threads = {name: value for name, value in defaults.items() if name not in os.environ}, workplace.cpus
    if has_ranks := _HANDS_OUT_CORES.search(text):
        ranks = _RANKS.search(" ".join(argv)) or _RANKS.search(text)
        threads = max(threads // max(int(ranks[1]), 1), 1) if ranks else 1
    is_set = workplace.is_confined or (has_ranks and THREAD_VARIABLES[0] not in os.environ)
    return own | (dict.fromkeys(THREAD_VARIABLES, str(threads)) if is_set else {})
