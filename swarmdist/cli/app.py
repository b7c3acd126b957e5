"""The commands and their flags."""

import atexit
import gc
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

import swarmdist
from swarmdist.cli.exit_codes import BAD_INPUT, INTERRUPTED
from swarmdist.cli.help import Command, Commands
from swarmdist.errors import InputError

_Function = TypeVar("_Function", bound=Callable[..., None])

# The groups of commands, and those of the flags of `run`.
_OPTIMISE, _STEER, _REVIEW, _COMPARE = "Optimise", "Steer a live run", "Review a run", "Compare algorithms"
_STOPPING, _WORKERS, _EARLIER, _SEARCH = "When to stop", "Where to simulate", "Earlier work", "The search"

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _option(*names: str, help: str, metavar: str | None = None, group: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel=group)


def _command(group: str, epilog: str, name: str | None = None) -> Callable[[_Function], _Function]:
    return app.command(name, cls=Command, epilog=epilog, rich_help_panel=group)


def _given(arguments: dict[str, Any], but: tuple[str, ...] = ()) -> dict[str, Any]:
    """The flags that were typed, among a command's arguments. One that was left out is None, or False for a switch."""
    return {
        name: value for name, value in arguments.items() if name not in but and value is not None and value is not False
    }


def _example(*lines: str) -> str:
    """The end of a command's help. Its first line, a backspace, keeps the rest from being rewrapped."""
    return "\b\nExample:\n" + "\n".join(f"  swarmdist {line}" for line in lines)


Study = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a name from `swarmdist list`.")]
Folder = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The folder that `run` printed.")]
Json = Annotated[bool, _option("--json", help="Print one JSON document, and nothing else, on standard output.")]
Force = Annotated[bool, _option("--force", help="Replace a file that swarmdist did not write, or that was edited.")]
Address = Annotated[str | None, _option(group=_WORKERS, help="A Ray cluster to join.", metavar="HOST:PORT|auto")]
Moves = Annotated[int | None, _option(group=_STOPPING, help="The most proposals, simulated or not.", metavar="N")]
Durations = Annotated[
    str | None,
    _option(group=_WORKERS, help="Simulation times on the virtual clock, such as lognormal:60,1.", metavar="DIST"),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"swarmdist {swarmdist.__version__}")
        raise typer.Exit


@app.callback(epilog=_example("run welded-beam --budget 40", "init && swarmdist check study.toml"))
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Optimise expensive simulations, by a trust-region method and a particle swarm that both work on surrogates."""


@_command(_OPTIMISE, _example("run study.toml --workers 8 --budget 300 --run-dir runs/first"))
def run(
    study: Study,
    budget: Annotated[
        int | None,
        _option(
            group=_STOPPING,
            help="The most simulations to start; 0 only judges earlier results. Default: 200.",
            metavar="N",
        ),
    ] = None,
    workers: Annotated[
        int | None, _option(group=_WORKERS, help="Simulations in flight. Default: one per core.", metavar="N")
    ] = None,
    seed: Annotated[
        int | None, _option(group=_SEARCH, help="With one worker, a seed repeats a run.", metavar="N")
    ] = None,
    algorithm: Annotated[
        str | None,
        _option(group=_SEARCH, help="Such as sf:particles=30, or my.py:Settings. Default: guided.", metavar="NAME"),
    ] = None,
    target: Annotated[
        float | None, _option(group=_STOPPING, help="Stop at a feasible design this good.", metavar="F")
    ] = None,
    threshold: Annotated[
        list[float] | None,
        _option(group=_SEARCH, help="Record when this value is first reached. Repeatable.", metavar="F"),
    ] = None,
    backend: Annotated[
        str | None,
        _option(
            group=_WORKERS,
            help="On Ray, in this process, or on a virtual clock. Default: ray.",
            metavar="ray|inline|virtual",
        ),
    ] = None,
    address: Address = None,
    run_dir: Annotated[
        Path | None, _option(group=_EARLIER, help="Where the run is kept. A run already there resumes.", metavar="DIR")
    ] = None,
    warm_start: Annotated[
        list[Path] | None,
        _option(group=_EARLIER, help="A run folder, CSV or JSON file to begin from. Repeatable.", metavar="PATH"),
    ] = None,
    results: Annotated[
        list[Path] | None,
        _option(group=_EARLIER, help="A file of earlier results to trust. Repeatable.", metavar="PATH"),
    ] = None,
    moves: Moves = None,
    time_limit: Annotated[
        float | None, _option(group=_STOPPING, help="Stop after this long.", metavar="SECONDS")
    ] = None,
    stagnation: Annotated[
        int | None, _option(group=_STOPPING, help="Stop after this many without a new best.", metavar="N")
    ] = None,
    min_gain: Annotated[
        str | None,
        _option(group=_STOPPING, help="Stop once the gains are smaller than this, such as 0.01%.", metavar="GAIN"),
    ] = None,
    durations: Durations = None,
    wait_for_nodes: Annotated[
        float | None,
        _option(
            group=_WORKERS, help="How long to wait for a node that can serve a pool. Default: 30.", metavar="SECONDS"
        ),
    ] = None,
    accept_changes: Annotated[
        bool, _option("--accept-changes", group=_EARLIER, help="Resume a run although the study had a harmless edit.")
    ] = False,
    all_cases: Annotated[
        bool, _option("--all-cases", group=_SEARCH, help="Simulate every design in every case.")
    ] = False,
    confirm: Annotated[
        bool | None,
        _option(
            "--confirm/--no-confirm", group=_SEARCH, help="Repeat a simulation to confirm the answer. Default: yes."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Optimise a study. Flags override its [run] table.

    Exit codes: 0 a sound, feasible design was found; 1 none was, or the simulator keeps failing; 2 bad input; 75
    work is left, and the same command resumes; 130 interrupted.
    """
    flags = _given(locals(), but=("study", "as_json"))
    from swarmdist.cli.run import run_study

    if confirm is not None:
        flags["confirm"] = confirm
    if threshold is not None:
        flags["thresholds"] = flags.pop("threshold")
    raise typer.Exit(run_study(study, as_json, flags))


@_command(
    _OPTIMISE,
    _example("check study.toml --at width=0.5 --at alloy=steel", "check fine.toml --at runs/first --keep files"),
)
def check(
    study: Study,
    at: Annotated[
        list[str] | None,
        _option(
            help="A variable, a definition, the case or the seed; or a run's best design. Repeatable.",
            metavar="NAME=VALUE|RUN_DIR",
        ),
    ] = None,
    repeat: Annotated[
        bool, _option("--repeat", help="Simulate it twice, and say whether the simulator is noisy.")
    ] = False,
    all_cases: Annotated[bool, _option("--all-cases", help="Simulate it in every case, and not just one.")] = False,
    keep: Annotated[Path | None, _option(help="Where to keep the simulation's files.", metavar="DIR")] = None,
) -> None:
    """Validate a study, simulate one design, and show every step of it."""
    from swarmdist.cli.check import check_study

    raise typer.Exit(check_study(study, at or [], repeat, all_cases, keep))


@_command(_OPTIMISE, _example("init my-study", "init --from param.txt"))
def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="Default: this one.", show_default=False)
    ] = None,
    source: Annotated[
        Path | None, _option("--from", help="A NOMAD parameter file to write the study for, beside it.", metavar="FILE")
    ] = None,
) -> None:
    """Write a commented study that runs as it is."""
    from swarmdist.cli.init import write_from_nomad, write_starter

    if source and folder and folder.absolute() != source.absolute().parent:
        raise InputError("--from writes the study beside that file. Leave the folder out.")
    if source:
        write_from_nomad(source)
    else:
        write_starter(folder or Path())


@_command(_STEER, _example("status runs/first --watch"))
def status(
    run_dir: Folder,
    watch: Annotated[bool, _option("--watch", help="Follow a live run until it ends. Ctrl-C leaves it going.")] = False,
    as_json: Json = False,
) -> None:
    """Show a finished, killed or still running run."""
    from swarmdist.cli.status import show_status

    show_status(run_dir, as_json, watch)


@_command(_STEER, _example("stop runs/first"))
def stop(run_dir: Folder, now: Annotated[bool, _option("--now", help="Cancel what is in flight.")] = False) -> None:
    """Have a live run start nothing more, and end once its simulations have."""
    from swarmdist.cli.steer import stop_run

    raise typer.Exit(stop_run(run_dir, now))


@_command(_STEER, _example("cancel runs/first 17"))
def cancel(
    run_dir: Folder, simulation: Annotated[int, typer.Argument(help="Its number, as `status` shows it.", metavar="ID")]
) -> None:
    """End one simulation in flight. Its design is not tried again."""
    from swarmdist.cli.steer import cancel_simulation

    raise typer.Exit(cancel_simulation(run_dir, simulation))


@_command(_STEER, _example("set runs/first --workers 4 --budget 500"), name="set")
def set_(
    run_dir: Folder,
    budget: Annotated[int | None, _option(help="The most simulations to start, in all.", metavar="N")] = None,
    workers: Annotated[int | None, _option(help="Simulations in flight. 0 pauses the run.", metavar="N")] = None,
    time_limit: Annotated[float | None, _option(help="From when the run was last started.", metavar="SECONDS")] = None,
) -> None:
    """Change the limits of a live run. Nothing in flight is cancelled."""
    from swarmdist.cli.steer import set_run

    changes = _given({"budget": budget, "workers": workers, "time_limit": time_limit})
    raise typer.Exit(set_run(run_dir, changes))


@_command(_STEER, _example("add runs/first t=4.5 alloy=steel", "add runs/first hunches.csv"))
def add(
    run_dir: Folder,
    designs: Annotated[
        list[str], typer.Argument(metavar="FILE | NAME=VALUE...", help="Others are as in the best design.")
    ],
) -> None:
    """Have a live run simulate some designs next."""
    from swarmdist.cli.steer import add_designs

    raise typer.Exit(add_designs(run_dir, designs))


@_command(_REVIEW, _example("explain runs/first", "explain runs/first --tolerance t=0.05 --tolerance width=2%"))
def explain(
    run_dir: Folder,
    tolerance: Annotated[
        list[str] | None,
        _option(help="Say what this tolerance would do to each limit. Repeatable.", metavar="NAME=SIZE"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say which variables matter, what each constraint costs, and how well a fit is determined."""
    from swarmdist.cli.questions import show_explanation

    show_explanation(run_dir, tolerance or [], as_json)


@_command(_REVIEW, _example("predict runs/first t=4.5 alloy=steel"))
def predict(
    run_dir: Folder,
    values: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUE]...", help="Others are as in the best design.", show_default=False),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say what the run's surrogates expect of a design, without simulating it."""
    from swarmdist.cli.questions import show_prediction

    show_prediction(run_dir, values or [], as_json)


@_command(_REVIEW, _example("report runs/first -o first.html"))
def report(
    run_dir: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The folder of a run or of a bench.")],
    output: Annotated[
        Path | None, _option("-o", "--output", help="Default: report.html in it.", metavar="FILE")
    ] = None,
    force: Force = False,
) -> None:
    """Write one HTML page, which opens offline."""
    from swarmdist.experiments.bench_journal import FILE
    from swarmdist.experiments.result import load_bench
    from swarmdist.report.page import write_report

    if (run_dir / FILE).exists():
        print(load_bench(run_dir).report(output, force))
    else:
        print(write_report(run_dir, output, force))


@_command(_REVIEW, _example("export runs/first -o first.csv"))
def export(
    run_dir: Folder,
    output: Annotated[Path, _option("-o", "--output", help="Ends in .csv or .json.", metavar="FILE")],
    whole: Annotated[bool, _option("--whole", help="Write out every value of a long array, and no reference.")] = False,
    force: Force = False,
) -> None:
    """Write every simulation to a file that --warm-start reads back."""
    from swarmdist.report.export import write_export

    write_export(run_dir, output, whole, force)
    print(output)


@_command(_COMPARE, _example("list"), name="list")
def list_(as_json: Json = False) -> None:
    """Show the benchmark problems and the algorithms."""
    from swarmdist.cli.catalogue import show_catalogue

    show_catalogue(as_json)


@_command(
    _COMPARE,
    _example(
        "bench --problems welded-beam,spring --algorithms guided,sf --seeds 30 --budget 500 --gaps 0.2,0.01",
        "bench --problems spring --workers 1,8,64 --durations lognormal:600,1 --gaps 0.01 --budget 2000",
    ),
)
def bench(
    problems: Annotated[str, _option(help="Benchmark names or study files.", metavar="A,B")],
    algorithms: Annotated[
        str | None, _option(help="Such as guided,cma,my.py:Settings:step=0.3. Default: guided.", metavar="C,D")
    ] = None,
    seeds: Annotated[int | None, _option(help="Runs of each. Default: 10.", metavar="N")] = None,
    budget: Annotated[int | None, _option(help="Simulations per run. Default: 200.", metavar="N")] = None,
    gaps: Annotated[str | None, _option(help="Thresholds above the best known value.", metavar="0.2,0.01")] = None,
    thresholds: Annotated[str | None, _option(help="Thresholds as values.", metavar="F,G")] = None,
    constraints: Annotated[
        str | None, _option(help="How a benchmark's are counted. Default: cheap.", metavar="cheap|simulated")
    ] = None,
    workers: Annotated[
        str | None, _option(help="Simulations in flight per run, on a virtual clock. Default: 1.", metavar="N,M")
    ] = None,
    durations: Durations = None,
    generations: Annotated[bool, _option("--generations", help="Wait for whole generations.")] = False,
    full_budget: Annotated[
        bool, _option("--full-budget", help="Run on past the last threshold, and add the fixed-budget test.")
    ] = False,
    noise: Annotated[
        float | None, _option(help="Of a benchmark's objective. Runs are judged by true values.", metavar="0.05")
    ] = None,
    moves: Moves = None,
    backend: Annotated[str | None, _option(help="Where the runs go. Default: ray.", metavar="ray|inline")] = None,
    address: Address = None,
    out: Annotated[Path | None, _option(help="Keeps each run; the same command resumes.", metavar="DIR")] = None,
    as_json: Json = False,
) -> None:
    """Measure simulations-to-threshold over problems, algorithms and seeds."""
    flags = _given(locals(), but=("as_json",))
    from swarmdist.cli.bench import run_bench

    raise typer.Exit(run_bench(as_json, flags))


def main() -> None:
    """The entry point."""
    # The libraries make many objects and no garbage. To search them again and again is a third of a short command.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    run_command()


def run_command() -> None:
    """Carry out the command in `sys.argv`, and exit with its code."""
    try:
        app(prog_name="swarmdist")
    except InputError as error:
        from swarmdist.cli.terminal import say

        say(f"error: {error}")
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        from swarmdist.cli.terminal import discard_output

        discard_output()
        sys.exit(1)
