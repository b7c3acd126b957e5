"""A disk that fills gives no design the credit or the blame."""

import errno
import json
import subprocess
import sys

import pytest
from support import bowl, inline, plane, shell, write

import swarmdist as sd

# The load rises in steps. Like many solvers, this one does not look whether its writes worked.
FILLING = """
    import json, subprocess, sys
    import swarmdist as sd

    options, workers = sys.argv[1], int(sys.argv[2])
    steps = 'BEGIN { for (i = 1; i <= 3000; i++) print "stress =", 600 / t * i / 3000 }'
    script = f"awk -v t=$0 '{steps}' 2> /dev/null; exit 0"
    command = sd.Command(["sh", "-c", script, "{{ t }}"], keep="all", outputs={"stress": {"match": "last"}})
    stated = {"minimize": "t", "constraints": ["stress <= 100"]}
    problem = sd.Problem(variables={"t": sd.Real(1, 10)}, simulator=command, **stated)
    subprocess.run(["mount", "-t", "tmpfs", "-o", options, "none", "disk"], check=True, timeout=60)
    run = {"algorithm": "random", "backend": "inline", "workers": workers, "run_dir": "disk/run"}
    try:
        sd.optimize(problem, 24, seed=1, **run)
    except sd.InputError as error:
        print(error, file=sys.stderr)
    subprocess.run(["mount", "-o", "remount,size=50m,nr_inodes=9999", "disk"], check=True, timeout=60)
    result = sd.optimize(problem, 24, **run)
    print(json.dumps([(s.x["t"], s.status, s.outputs) for s in result.simulations]))
"""


@pytest.mark.needs("unshare")
@pytest.mark.parametrize(("options", "workers"), [("size=200k", 1), ("size=330k", 3), ("nr_inodes=15", 1)])
def test_the_run_stops_and_tries_those_designs_again(options, workers):
    write("disk/.keep", "")
    command = [
        "unshare",
        "--map-root-user",
        "--mount",
        sys.executable,
        write("fill.py", FILLING),
        options,
        str(workers),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=240)
    simulations = json.loads(done.stdout)
    results = {t: outputs["stress"] for t, status, outputs in simulations if status == "ok"}
    assert "No space left on device" in done.stderr
    assert "Make room" in done.stderr
    assert results == {t: pytest.approx(600 / t, rel=1e-4) for t, _, _ in simulations}
    assert {status for _, status, _ in simulations} - {"cancelled"} == {"ok", "lost"}


def test_an_error_that_tells_of_a_full_disk_stops_the_run_too():
    full = [True]

    def simulate(x):
        if sd.current().id == 3 and full:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return bowl(x)

    with pytest.raises(sd.InputError, match="simulation 3 could not write"):
        inline(plane(simulate), 9, run_dir="run")
    simulations = inline(plane(simulate), 9, run_dir="run").simulations
    assert (simulations[3].x, simulations[3].status) == (simulations[2].x, "ok")


def test_so_does_a_log_though_the_room_is_free_again():
    with pytest.raises(sd.InputError, match="No space left"):
        inline(plane(shell("echo value = 1; echo scratch | cat > /dev/full; true")), 3)
