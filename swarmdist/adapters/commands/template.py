"""Templates: text in which `{{ expression }}` and `{{ expression:format }}` are filled in, and nothing else changes."""

import codecs
import contextlib
import math
import re
import statistics
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import EvaluationError, InputError, shorten, suggest
from swarmdist.problem.arithmetic import COMPLEX
from swarmdist.problem.axes import bare
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import column_names
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.formats import Format, TooWideError
from swarmdist.problem.numbered import Numbered
from swarmdist.problem.simulator import Task, Workplace
from swarmdist.problem.syntax import Node, spell
from swarmdist.problem.variables import Variable
from swarmdist.reading.text import LITERAL_ENCODINGS, detect_encoding

PLACEHOLDER = re.compile(r"""\{\{(?!\{)(?:\s*"(?P<literal>[^"\n]*)"\s*|(?P<body>[^{}\n]*))\}\}""")
_UNCLOSED = re.compile(r"\{\{[ \t]*(\w+)[ \t]*(?:\}(?!\})|\r?$)", re.MULTILINE)
_NUMBERS = re.compile(r"\s*(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*(?:,\s*|$))+")  # the deck's own: {{1, 0}} in Modelica
_SAMPLES = 24  # corners, and random designs, at which a format is tried
_MOST_LEVELS = 1000  # of a variable, at which a format is tried
_ORDINARY = 0.6  # the position in each range of a design that is nothing special
_ROUGH = 0.01  # the share of a value by which a format may change it unasked

ATTEMPT_NAMES = {"attempt": 1, "seed": 99_999_999, "cpus": 1, "restarted": 1}  # with the values that a format must hold


def attempt_names(task: Task, workplace: Workplace) -> dict[str, Any]:
    """The values that `ATTEMPT_NAMES` have in one simulation."""
    seed = workplace.seed(task.first_id)
    return {"attempt": task.id, "seed": seed, "cpus": workplace.cpus, "restarted": task.restarted}


def write_value(value: Any, form: Format = Format()) -> str:  # noqa: B008 (frozen)
    """A value as a deck gets it."""
    if isinstance(value, dict):
        raise EvaluationError("it is a table. Pick an entry with [key]")
    if isinstance(value, Numbered) and form.kind in ("", "s"):
        return form.write(str(value))
    value = bare(value)
    if isinstance(value, complex):
        raise EvaluationError(COMPLEX.rstrip("."))
    if isinstance(value, np.ndarray):
        separator = "" if form.width else " "  # fields of a fixed width follow each other directly
        return separator.join(write_value(element, form) for element in value.ravel().tolist())
    if not isinstance(value, str) and not math.isfinite(value):
        raise EvaluationError("it is not finite")
    return form.write(value)


def _columns_behind(node: Node, definitions: Definitions) -> list[str]:
    """The columns of the design that a tree picks unchanged, directly or under another name."""
    if node.kind == "name" and node.value in definitions.expressions:
        return _columns_behind(definitions.expressions[node.value].tree, definitions)
    if node.kind == "name" and node.value in definitions.variables:
        return column_names(node.value, definitions.variables[node.value].length)
    if node.kind != "index":
        return []
    columns = _columns_behind(node.parts[0], definitions)
    if not columns:
        return []
    # The same index, applied to the array [0, 1, 2, ...], gives the places that it picks.
    places = Node("array", parts=tuple(Node("number", place) for place in range(len(columns))))
    indexed_places = replace(node, parts=(places, *node.parts[1:]))
    try:
        picked = definitions.constant(Expression(spell(node), indexed_places))
    except EvaluationError:
        return []
    if picked is None:
        return []
    return [columns[int(place)] for place in np.ravel(picked)]


def _split_format(body: str) -> tuple[str, str]:
    """The expression and the format of a placeholder. A colon within brackets or quotes belongs to the expression."""
    text, colon, spec = body.rpartition(":")
    if not colon or re.search(r"[\"')\]]", spec):
        return body.strip(), ""
    return text.strip(), spec.strip()


def _check_names(expression: Expression, definitions: Definitions) -> None:
    for name in sorted(definitions.outputs(expression.names) - ATTEMPT_NAMES.keys()):
        if name.partition(".")[0] in definitions.variables:
            continue  # the check below has a better message
        known = [*definitions.variables, *definitions.expressions, *definitions.constants, *ATTEMPT_NAMES]
        escape = 'For braces that the deck needs, write {{ "{{" }}.'
        raise InputError(f"unknown name '{name}'. {suggest(name, known)} {escape}")
    definitions.check(expression, may_be_text=True)


def _throughout_the_box(variables: list[Variable]) -> list[list[float]]:
    """Positions in the unit box: along its diagonal, so as to meet every level, at corners, and at random."""
    most_levels = max(variable.elements[0].levels for variable in variables)
    levels = min(most_levels, _MOST_LEVELS) or _SAMPLES
    diagonal = np.linspace(0, 1, 2 * levels + 1)[:, None].repeat(len(variables), axis=1)
    rng = np.random.default_rng(0)
    corners = rng.integers(2, size=(_SAMPLES, len(variables)))
    scattered = rng.random((_SAMPLES, len(variables)))
    positions: list[list[float]] = np.vstack([diagonal, corners, scattered]).tolist()
    return positions


def _elements(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    return [value]


class Placeholder:
    """What stands between a pair of double braces. It is refused if its format does not suit a sample of designs."""

    def __init__(self, body: str, definitions: Definitions) -> None:
        text, spec = _split_format(body)
        if text.startswith("*"):
            raise InputError(
                "a star works only as a whole word of a command, where it gives "
                "an argument for each element. Drop it here."
            )
        self.format = Format.parse(spec)
        self.expression = Expression(text)
        _check_names(self.expression, definitions)
        self.columns = _columns_behind(self.expression.tree, definitions)
        self.rough: tuple[float, str] | None = None  # a value that the format changes noticeably, and its text
        samples = self._samples(definitions)
        self.size = np.size(samples[0])
        values = [value for sample in samples for value in _elements(sample)]
        reals = [value for value in values if isinstance(value, float)]
        # Among reals, such as the 1 of [1, 1.5], a whole number needs its decimal point too.
        self._writes_reals = bool(self.format.width and reals)
        sizes = [abs(value) for value in reals if math.isfinite(value)]
        typical = statistics.median(sizes) if sizes else 0.0
        for value in values:
            self._try(value, typical)

    def _samples(self, definitions: Definitions) -> list[Any]:
        """The values at an ordinary design in each case and, if a format could spoil any, throughout the box."""
        plan = definitions.plan(self.expression.names)
        reach = definitions.reach(self.expression.names)
        variables = {name: variable for name, variable in definitions.variables.items() if name in reach}

        def value_at(position: list[float], case: str | None = None) -> Any:
            x = {name: variable.at(u) for (name, variable), u in zip(variables.items(), position, strict=True)}
            return bare(self.expression(definitions.scope(ATTEMPT_NAMES | x, plan, case)))

        ordinary = [_ORDINARY] * len(variables)
        try:
            samples = [value_at(ordinary)]
        except EvaluationError as error:
            raise InputError(f"{str(error).rstrip('.')}.") from None
        trials: list[tuple[list[float], str | None]] = []
        if self.format.spec and variables:
            trials += [(position, None) for position in _throughout_the_box(list(variables.values()))]
        if reach & definitions.varying:
            trials += [(ordinary, case) for case in definitions.cases]
        for position, case in trials:
            with contextlib.suppress(EvaluationError):  # a cheap constraint may keep the search away from there
                samples.append(value_at(position, case))
        return samples

    def _try(self, value: Any, typical: float) -> None:
        """Refuse the format if it cannot write a value, and note the first that it changes noticeably."""
        if isinstance(value, float) and not math.isfinite(value):
            value = 1.0  # only its design will fail
        try:
            text = self._write(value)
        except EvaluationError as error:
            raise InputError(f"{error}.") from None
        except TooWideError as error:
            raise InputError(f"it overflows its field: {error}. Widen the field, or narrow the range.") from None
        except ValueError:
            raise InputError(f"the format '{self.format.spec}' does not suit {value!r}. Change or remove it.") from None
        if self.columns or isinstance(value, str | Numbered):
            return
        if abs(float(text) - value) > _ROUGH * max(abs(value), typical) and self.rough is None:
            self.rough = value, text.strip()

    def _write(self, value: Any) -> str:
        if self._writes_reals and isinstance(value, int):
            value = float(value)
        return write_value(value, self.format)

    def fill(self, scope: Scope) -> str:
        with self._writing():
            return self._write(self.expression(scope))

    def each(self, scope: Scope) -> list[str]:
        """The elements of the value, each written by itself."""
        with self._writing():
            return [self._write(element) for element in np.ravel(bare(self.expression(scope))).tolist()]

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (EvaluationError, ValueError) as error:
            raise EvaluationError(f"cannot write {{{{ {self.expression.text} }}}}: {error}") from None


def _require_a_name(body: str) -> None:
    """Refuse tight braces round what names nothing, such as `{{1/3}}`, since the deck's own look the same."""
    if re.fullmatch(r"\S(?:.*\S)?", body) and not re.search(r"(?<![\d.])(?!true\b|false\b)\b[^\W\d]|:", body):
        raise InputError(
            f'it names nothing. For the deck\'s own braces, write {{{{ "{{{{" }}}}{body}}}}}. To have it computed, '
            f"write {{{{ {body} }}}}."
        )


def _refusal(match: re.Match[str], source: str | None, cause: str) -> InputError:
    message = f"in {shorten(match[0].strip(), 60)}: {cause}"
    if not source:
        return InputError(message)
    line = match.string.count("\n", 0, match.start()) + 1
    return InputError(f"{source}:{line}: {message}")


class Template:
    """A text with placeholders. If it is a file's, `source` names that in messages, which then have line numbers."""

    def __init__(self, text: str, definitions: Definitions, source: str | None = None) -> None:
        for match in _UNCLOSED.finditer(text):
            if match[1] in definitions.variables:
                raise _refusal(match, source, "the placeholder is not closed. End it with }}.")
        self._parts: list[str | Placeholder] = []  # in turn: fixed text, and what a pair of braces stands for
        by_body: dict[str, Placeholder] = {}
        end = 0
        for match in PLACEHOLDER.finditer(text):
            self._parts.append(text[end : match.start()])
            end = match.end()
            body = match["body"]
            if body is None:
                self._parts.append(match["literal"])
                continue
            if _NUMBERS.fullmatch(body):
                self._parts.append(match[0])
                continue
            if body not in by_body:
                try:
                    _require_a_name(body)
                    by_body[body] = Placeholder(body, definitions)
                except InputError as error:
                    raise _refusal(match, source, error.cause) from None
            self._parts.append(by_body[body])
        self._parts.append(text[end:])
        self.placeholders = list(by_body.values())

    def fill(self, scope: Scope) -> str:
        return "".join(part if isinstance(part, str) else part.fill(scope) for part in self._parts)

    def filled_lines(self, scope: Scope) -> list[tuple[str, bool]]:
        """Each line of the filled text, and whether it had a placeholder."""
        mark = "\N{OBJECT REPLACEMENT CHARACTER}"
        text = "".join(part if isinstance(part, str) else mark + part.fill(scope) for part in self._parts)
        return [(line.replace(mark, ""), mark in line) for line in text.splitlines()]

    def doubts(self) -> Iterator[Diagnostic]:
        """A doubt for each format that spoils a computed value. A variable is rounded before it is checked."""
        for placeholder in self.placeholders:
            if placeholder.rough:
                value, written = placeholder.rough
                shown = f"{{{{ {placeholder.expression.text}:{placeholder.format.spec} }}}}"
                text = (
                    f"{shown} writes {value:.6g} as {written}, so the deck will not hold the value that "
                    "is checked and recorded. Give it more digits."
                )
                yield Diagnostic(Topic.ROUGH_FORMAT, text, f"{placeholder.expression.text}:{placeholder.format.spec}")


class TemplateFile(Template):
    """A template read from a file. Values are written in that file's encoding, and every other byte is copied."""

    def __init__(self, path: Path, definitions: Definitions) -> None:
        try:
            self.data = path.read_bytes()
            self._mode = path.stat().st_mode
        except OSError as error:
            raise InputError(f"{path.name} cannot be read ({error.strerror}). A template is one file.") from None
        self._encoding = detect_encoding(self.data, LITERAL_ENCODINGS)
        # With these handlers, what is no character takes as many bytes when it is encoded again.
        self._errors = "surrogatepass" if self._encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
        # This decoder, unlike `bytes.decode`, allows the file to end within a character.
        text = codecs.getincrementaldecoder(self._encoding)(self._errors).decode(self.data)
        super().__init__(text, definitions, path.name)
        self._spans = list(self._byte_spans(text))

    def _encode(self, text: str) -> bytes:
        return text.encode(self._encoding, self._errors)

    def _byte_spans(self, text: str) -> Iterator[tuple[int, int]]:
        """Where in `data` each pair of braces starts and ends."""
        text_end = 0
        end = 0
        for match in PLACEHOLDER.finditer(text):
            start = end + len(self._encode(text[text_end : match.start()]))
            end = start + len(self._encode(match[0]))
            text_end = match.end()
            yield start, end

    def write(self, target: Path, scope: Scope) -> None:
        pieces = []
        copied = 0
        for (start, end), part in zip(self._spans, self._parts[1::2], strict=True):
            text = part if isinstance(part, str) else part.fill(scope)
            try:
                pieces += [self.data[copied:start], self._encode(text)]
            except UnicodeError:
                raise EvaluationError(f"a value cannot be written in the encoding of {target.name}") from None
            copied = end
        pieces.append(self.data[copied:])
        target.write_bytes(b"".join(pieces))
        target.chmod(self._mode & 0o777 | 0o600)  # the template's permissions, and its owner may always write
