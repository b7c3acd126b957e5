"""The statement of an external simulator: the keys of a study's `[simulator]`."""

import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from swarmdist.adapters.commands.protocols import DakotaOptions
from swarmdist.adapters.commands.template import PLACEHOLDER
from swarmdist.errors import InputError
from swarmdist.masking import Secrets, secrets_in_arguments
from swarmdist.problem.simulator import Adapter, Keep
from swarmdist.reading.reader import Reader, Regex
from swarmdist.validation import OneOrMany, PathText, Validated, Whole

_SHELL_WORDS = {"|", "||", "&&", "<", ">", ">>", "2>", "2>&1"}
# While a line is split, control characters stand in for the spaces and quotes inside its placeholders.
_HIDE = str.maketrans(" \"'", "\1\2\3")
_REVEAL = str.maketrans("\1\2\3", " \"'")


def _is_word(given: Any) -> bool:
    return isinstance(given, str | int | float | os.PathLike) and "\0" not in str(given)


def _word(given: Any) -> str:
    if not _is_word(given):
        raise InputError(f"expected text, not {given!r}.")
    return str(given)


def _split(line: str) -> list[str]:
    """Split a command line as a shell would, but leave each placeholder whole."""
    hidden = PLACEHOLDER.sub(lambda match: match[0].translate(_HIDE), line)
    try:
        words = shlex.split(hidden)
    except ValueError:
        raise InputError('its quotes do not pair up. Write it as a list: ["solver", "-i", "job"].') from None
    return [word.translate(_REVEAL) for word in words]


def _words(given: Any) -> list[str]:
    """Return the words of a command that is given as a line, as a list, or as a program's path."""
    if isinstance(given, str):
        given = _split(given)
    elif not isinstance(given, list | tuple):
        given = [given]
    words = [_word(word) for word in given]
    if not words or not words[0]:
        raise InputError('the command is empty. Write one such as ["solver", "-i", "job"].')
    for word in words:
        if word in _SHELL_WORDS:
            raise InputError(
                f"'{word}' needs a shell, and none is used. Use 'stdin' and 'steps'; stdout is kept for you."
            )
    return words


def _environment(given: Any) -> dict[Any, str]:
    """Return the table `env` with its values as text. No message quotes a value, since it may be a secret."""
    if not isinstance(given, Mapping):
        raise InputError('expected a table, such as { OMP_STACKSIZE = "64M" }.')
    for name, value in given.items():
        if not _is_word(value):
            raise InputError("expected text or a number. Put the whole value in quotes.", (name,))
    return {name: str(value) for name, value in given.items()}


Words = Annotated[tuple[str, ...], BeforeValidator(_words)]
ExitCodes = Annotated[tuple[Whole, ...], OneOrMany]
Paths = Annotated[tuple[PathText, ...], OneOrMany]


class Step(Validated):
    """One program of a simulation. What it leaves out, it takes from the simulator.

    Args:
        command: The program and its arguments.
        stdin: A file to read as standard input.
        ok_exit_codes: Those that mean success.
        fail_pattern: A regular expression that means failure.
        continue_if: Conditions on the outputs so far. If one is not met, the later steps are skipped.
    """

    command: Words
    stdin: PathText | None = None
    ok_exit_codes: ExitCodes | None = None
    fail_pattern: Regex | None = None
    continue_if: Annotated[tuple[str, ...], OneOrMany] = ()

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return _with_masked_command(super().__repr_args__())


def _with_masked_command(fields: Iterable[tuple[str | None, Any]]) -> Iterator[tuple[str | None, Any]]:
    """Mask the secrets in the field `command`, for `repr`: a notebook shows a problem whole."""
    for name, value in fields:
        if name == "command" and value:
            secrets = Secrets(secrets_in_arguments(value))
            yield name, tuple(secrets.mask_arguments(value))
        else:
            yield name, value


def _as_step(given: Any) -> Any:
    """Let a bare command stand for a step."""
    return given if isinstance(given, Mapping | Step) else {"command": given}


class CommandSettings(Adapter):
    """The keys of a command.

    Args:
        command: The program and its arguments, as a list or one string. It runs without a shell.
        steps: In its place, several commands that run in turn in one folder. Each is a list, or a table.
        templates: Files whose placeholders are filled in.
        files: Files and folders that are copied. Wildcards work.
        links: Large files and folders that the simulator only reads. All attempts share one read-only copy.
        bare_links: The same for what is too large to copy. These links lead to your originals.
        stdin: A file of the work folder, to read as standard input.
        env: Environment variables to add. Their values are never recorded.
        ok_exit_codes: Those that mean success. Without it, only 0 does.
        fail_pattern: A regular expression that means failure, in standard output or standard error. It ends the command
            at once.
        outputs: A reader for each output.
        protocol: "dakota" or "nomad", to run such a driver unchanged.
        responses: With a protocol, the names of the driver's values, in their order.
        dakota: With that protocol, the options of its interface.
        keep: Which work folders stay: those of the best design and of "failed" simulations, "all" or "none".
        directory: What paths are relative to. Without it, the study's folder, or in Python the current one.
    """

    command: Words | None = None
    steps: tuple[Annotated[Step, BeforeValidator(_as_step)], ...] = ()
    templates: Paths = ()
    files: Paths = ()
    links: Paths = ()
    bare_links: Paths = ()
    stdin: PathText | None = None
    env: Annotated[Mapping[str, str], BeforeValidator(_environment)] = Field(default={}, repr=False)
    ok_exit_codes: ExitCodes | None = None
    fail_pattern: Regex | None = None
    outputs: Mapping[str, Reader] = {}
    protocol: Literal["dakota", "nomad"] | None = None
    responses: Annotated[tuple[str, ...], OneOrMany] = ()
    dakota: DakotaOptions | None = None
    keep: Keep = "failed"
    directory: Path = Field(default_factory=Path.cwd)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return _with_masked_command(super().__repr_args__())

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.command) == bool(self.steps):
            raise InputError("give either 'command' or 'steps'.")
        if self.steps and self.stdin:
            raise InputError("with several steps, put it in the step that reads it.", ("stdin",))
        if self.steps and self.steps[-1].continue_if:
            place = ("steps", len(self.steps) - 1, "continue_if")
            raise InputError("no step follows this one. Put it in the step before the costly one.", place)
        if bool(self.protocol) != bool(self.responses):
            raise InputError("'protocol' and 'responses' go together. Name the driver's values, in its order.")
        if self.dakota and self.protocol != "dakota":
            raise InputError('these options need protocol = "dakota". Add it.', ("dakota",))
        if not self.outputs and not self.responses:
            raise InputError("no output is read. Add 'outputs', such as mass = { key = \"mass\" }.")
        return self
