"""MPI solvers, and ending a command as soon as it says that it has failed."""

import shutil

import pytest
from support import ROOT, alive, inline, numbers_in, plane, write

import swarmdist as sd

RANK = "echo threads = $OMP_NUM_THREADS; echo cores = $(env -u OMP_NUM_THREADS nproc)\n"
OUTPUTS = {name: {"match": "all"} for name in ("threads", "cores")}
STEP = {"SLURM_JOBID": "7", "SLURM_JOB_ID": "7", "SLURM_NODELIST": "localhost", "SLURM_TASKS_PER_NODE": "1"}


@pytest.fixture(autouse=True)
def _as_any_user(monkeypatch):
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("OMPI_MCA_btl", "self,vader")
    monkeypatch.setenv("OMPI_MCA_oob_tcp_if_include", "lo")
    monkeypatch.setenv("OMPI_MCA_mpi_yield_when_idle", "1")  # or ranks that outnumber the cores spin for each other


@pytest.mark.needs("mpirun")
@pytest.mark.parametrize(
    ("command", "environment", "threads"),
    [
        (["mpirun", "-np", "{{ cpus }}", "sh", "rank.sh"], {}, [1] * 4),
        (["mpirun", "-np", "{{ cpus }}", "sh", "rank.sh"], STEP, [1] * 4),
        (["mpirun", "-np", "2", "sh", "rank.sh"], {}, [2, 2]),
        (["sh", "run.sh"], {}, [2, 2]),
        (["sh", "rank.sh"], {}, [4]),
    ],
)
def test_ranks_share_the_cores_of_their_attempt_and_are_bound_to_none(command, environment, threads, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    write("rank.sh", RANK), write("run.sh", "mpiexec -n 2 sh rank.sh\n")
    problem = plane(sd.Command(command, files="rank.sh", outputs=OUTPUTS), minimize="sum(threads)")
    alone = plane(sd.Command("sh rank.sh", outputs={"cores": {}}), minimize="cores")
    cores = inline(alone, 1, algorithm="random").best.objective
    for simulation in inline(problem, 2, algorithm="random", pools={"main": {"workers": 2, "cpus": 4}}).simulations:
        assert simulation.outputs == {"threads": threads, "cores": [cores] * len(threads)}


@pytest.mark.needs("mpirun", "simpleFoam")
def test_a_decomposed_openfoam_case_two_at_a_time_agrees_with_one_core():
    shutil.copytree(ROOT / "adapters/openfoam", "case")
    study = sd.load_study("case/parallel.toml")
    result = inline(study.problem, 2, pools=study.options["pools"])
    alone = inline(sd.load_study("case").problem, 1)
    assert (result.counts.ok, result.warnings) == (2, [])
    assert result.start.objective == pytest.approx(alone.start.objective, rel=0.01)


@pytest.mark.parametrize("stream", ["", ">&2"])
def test_a_command_is_ended_once_it_has_printed_its_failure(stream):
    script = f"echo $$ > {write('pid', '')}; printf 'DIVER' {stream}; sleep 0.3; echo GED at 7 {stream}; sleep 600"
    command = sd.Command(["sh", "-c", script], outputs={"value": {}}, fail_pattern="^DIVERGED", timeout=100)
    (simulation,) = inline(plane(command), 1).simulations
    assert (simulation.status, simulation.cause) == ("failed", "sh printed 'DIVERGED at 7'")
    assert (simulation.seconds < command.timeout, alive(numbers_in("pid"))) == (True, [])


def test_half_a_line_is_no_failure():
    script = "printf 'errors: '; sleep 0.4; echo 0; echo value = 1"
    assert inline(plane(sd.Command(["sh", "-c", script], outputs={"value": {}}, fail_pattern="errors: (?!0)")), 1).best
