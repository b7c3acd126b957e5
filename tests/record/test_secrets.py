"""No secret reaches a journal, an export, a report or a message, and a changed one is still noticed."""

import functools
import pickle
import shutil
from pathlib import Path

import pytest
from support import SAMPLES, inline, invoke, plane, write

import swarmdist as sd
from swarmdist.masking import Secrets
from swarmdist.report.export import write_export

LEAKY = """
set -x
: submit "$QUEUE_TOKEN" "$SITE" "$SOLVER_API_KEY" "$3"
awk -v t="$1" 'BEGIN { if (t < 3) exit 1; print "stress =", 600 / t }'
"""


def leaky(password="made-up-password", **env):
    write("solve.sh", LEAKY)
    command = sd.Command(
        ["sh", "solve.sh", "{{ t }}", "--password", password],
        env={"SOLVER_API_KEY": "made-up-key", "SITE": "made-up-site", **env},
        outputs={"stress": {}},
    )
    variables = {"t": sd.Real(1, 10, start=2)}
    return sd.Problem(variables=variables, simulator=command, minimize="t", constraints=["stress <= 100"])


def published(folder):
    """All that is made from a run for others to see."""
    result = sd.load(folder)
    for name in ("all.csv", "all.json"):
        write_export(Path(folder), Path(name))
    files = [Path("all.csv"), Path("all.json"), result.report("page.html")]
    return "\n".join([str(result), *(path.read_text() for path in files)])


def test_nothing_that_is_recorded_or_shown_has_a_secret(monkeypatch, caplog):
    monkeypatch.setenv("QUEUE_TOKEN", "made-up-token")
    result = inline(leaky(), 4, run_dir="run")
    assert "submit *** ${SITE} *** ***" in result.simulations[0].log
    shown = [published("run"), Path("run/journal.jsonl").read_text(), caplog.text, repr(leaky())]
    assert [text for text in shown if "made-up" in text] == []


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"SITE": "made-up-other"}, "simulator.env.SITE has another value"),
        ({"SOLVER_API_KEY": "made-up-2"}, "simulator.env.SOLVER_API_KEY has another value"),
        ({"MESH": "made-up-mesh"}, "simulator.env.MESH was added"),
        ({"password": "made-up-2"}, "a masked word of simulator.command has another value"),
    ],
)
def test_a_changed_value_makes_another_simulator_and_is_not_printed(change, named):
    inline(leaky(), 3, run_dir="run")
    assert inline(leaky(), 4, run_dir="run").counts.started == 4
    with pytest.raises(sd.InputError, match=named) as refusal:
        inline(leaky(**change), 5, run_dir="run")
    assert "made-up" not in str(refusal.value)
    assert inline(leaky(**change), 1, warm_start="run").counts.reused == 0
    assert inline(leaky(**change), 5, run_dir="run", accept_changes=True).counts.started == 5
    assert inline(leaky(**change), 6, run_dir="run").counts.started == 6


def test_each_run_has_a_salt_of_its_own_and_its_exports_are_still_reused():
    first, second = (inline(leaky(), 3, run_dir=folder) for folder in ("run", "other"))
    assert first.problem["simulator"]["env"]["SITE"] != second.problem["simulator"]["env"]["SITE"]
    published("run")
    for source in ("run", "all.csv", "all.json"):
        assert inline(leaky(), 0, warm_start=source).counts.reused == first.counts.ok == 2


def test_a_run_continues_where_the_environment_no_longer_shows_a_word_to_be_secret(monkeypatch):
    def problem():
        return plane(sd.Command(["sh", "-c", "echo value = 1", "made-up-token"], outputs={"value": {}}))

    monkeypatch.setenv("QUEUE_TOKEN", "made-up-token")
    inline(problem(), 1, run_dir="run")
    monkeypatch.delenv("QUEUE_TOKEN")
    assert inline(problem(), 2, run_dir="run").counts.ok == 2
    assert "made-up" not in Path("run/journal.jsonl").read_text()


def test_a_run_of_format_3_is_masked_as_it_is_read_and_continues():
    folder = Path(shutil.copytree(SAMPLES / "run-format-3-secrets", "run"))
    stored = (folder / "journal.jsonl").read_text()
    assert all(f"made-up-{kind}" in stored for kind in ("key", "password", "token"))
    assert "made-up" not in published(folder)
    problem = sd.load_study(folder).problem
    assert inline(problem, 0, warm_start="all.csv").counts.reused == 4
    assert inline(problem, 7, run_dir=folder).counts.started == 7
    assert "made-up" not in (folder / "journal.jsonl").read_text().removeprefix(stored)


def call_service(x, api_token, address="postgres://me:made-up-password@db.invalid/loads"):
    if x["a"] < 0:
        raise ConnectionError(f"{api_token} was refused, and so was {address.split(':')[2].split('@')[0]}")
    return {"value": 1.0, "note": f"by {api_token}"}


def test_what_a_function_holds_is_masked_in_its_exceptions_and_outputs():
    simulate = functools.partial(call_service, api_token="made-up-token")
    result = inline(plane(simulate), 2, warm_start=[[-1, 0], [1, 0]], run_dir="run")
    assert result.simulations[0].cause == "ConnectionError: *** was refused, and so was ***"
    assert "made-up" not in Path("run/journal.jsonl").read_text()


def test_a_constraints_exception_and_a_saved_optimizer_have_no_secret(monkeypatch):
    def refuse(x):
        raise RuntimeError("made-up-token has expired")

    monkeypatch.setenv("QUEUE_TOKEN", "made-up-token")
    Path("run").mkdir()
    with pytest.raises(sd.InputError, match=r"\*\*\* has expired"):
        inline(plane(constraints=[refuse]), 2, run_dir="run")
    assert "*** has expired" in sd.load("run").message
    assert b"made-up" not in pickle.dumps(sd.Optimizer(plane(), 5))


@pytest.mark.parametrize("env", [{"KEY": "made-up{{word}}"}, {"KEY": ["made-up"]}, "KEY=made-up"])
def test_a_mistake_in_env_is_refused_without_its_value(env):
    with pytest.raises(sd.InputError, match="env") as refusal:
        plane(sd.Command("true", env=env, outputs={"value": {}}))
    assert "made-up" not in str(refusal.value) and "word" not in str(refusal.value)


@pytest.mark.slow
def test_check_shows_no_secret(monkeypatch):
    monkeypatch.setenv("QUEUE_TOKEN", "made-up-token")
    done = invoke("check", SAMPLES / "run-format-3-secrets" / "study.toml")
    assert "--password" in done.stdout and "checking out *** as ***" in done.stdout
    assert "made-up" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("cannot reach ftp://me:p@ss@host/x", "cannot reach ftp://me:***@host/x"),
        ("GET https://host/run?id=4&token=abc&x=1", "GET https://host/run?id=4&token=***&x=1"),
        ("curl -u me:abc -H 'Authorization: Bearer abc'", "curl -u me:*** -H 'Authorization: Bearer ***'"),
        ("solver --db-password 'a b' --licence-key=abc", "solver --db-password '***' --licence-key=***"),
        ('{"api_key": "abc", "mesh": "fine"}', '{"api_key": "***", "mesh": "fine"}'),
        ("the key 0123456789ab... was refused", "the key ***... was refused"),
        ("wrapped: 01234567\n89abcdef'x here", "wrapped: ***\n*** here"),
        ("+ login '0123456789abcdef'\\''x'", "+ login '***'"),
        ("pin 4711 in 147113 steps", "pin *** in 147113 steps"),
    ],
)
def test_a_secret_is_masked_by_its_place_or_its_value(text, masked, monkeypatch):
    monkeypatch.delenv("PYTEST_CURRENT_TEST")  # it quotes the text
    assert Secrets(["0123456789abcdef'x", "4711"]).mask(text) == masked


@pytest.mark.parametrize(
    "text",
    [
        "KeyError: 'stress'",
        "syntax error near unexpected token: fi",
        "checked out 5 tokens = 2 seats, pass = 3",
        'add { key = "CD" }',
        "exited with code 1 after 1000 steps: true",
        "solver --token-file seat.txt --password {{ word }} https://host:8080/a",
    ],
)
def test_ordinary_text_stays_as_it_is(text, monkeypatch):
    for name, value in {"RAY_AUTH_MODE": "token", "USE_TOKEN": "true", "PWD": "stress", "KEYBOARD": "steps"}.items():
        monkeypatch.setenv(name, value)
    assert Secrets(env={"OMP_NUM_THREADS": "1", "STEPS": "1000"}).mask(text) == text
