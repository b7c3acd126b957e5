"""Templates: text in which `{{ expression }}` and `{{ expression:format }}` are filled in, and nothing else changes."""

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
from swarmdist.problem.simulator import Task, Workplace
from swarmdist.problem.syntax import Node, spell
from swarmdist.reading.text import SAMPLE_BYTES, detect_encoding

PLACEHOLDER = re.compile(r"""\{\{(?!\{)(?:\s*"(?P<literal>[^"\n]*)"\s*|(?P<body>[^{}\n]*))\}\}""")
_UNCLOSED = re.compile(r"\{\{[ \t]*(\w+)[ \t]*(?:\}(?!\})|\r?$)", re.MULTILINE)
_SAMPLES = 24
_ROUGH = 0.01  # the share of a value by which a format may change it without a warning

ATTEMPT_NAMES = {"attempt": 1, "seed": 99_999_999, "cpus": 1}  # with the values that a format must hold


def attempt_names(task: Task, workplace: Workplace) -> dict[str, Any]:
    return dict(zip(ATTEMPT_NAMES, (task.id, workplace.seed(task.id), workplace.cpus), strict=True))


def write_value(value: Any, form: Format = Format()) -> str:  # noqa: B008 (frozen)
    """A value as a deck gets it."""
    if isinstance(value, dict):
        raise EvaluationError("it is a table. Pick an entry with [key]")
    if isinstance(value := bare(value), complex):
        raise EvaluationError(COMPLEX.rstrip("."))
    if isinstance(value, np.ndarray):  # fields of a fixed width follow each other directly
        return ("" if form.width else " ").join(write_value(element, form) for element in value.ravel().tolist())
    if not isinstance(value, str) and not math.isfinite(value):
        raise EvaluationError("it is not finite")
    return form.write(value)


def _columns_behind(node: Node, definitions: Definitions) -> list[str]:
    """The columns of the design that a tree picks unchanged, directly or under another name."""
    if node.kind == "name" and node.value in definitions.expressions:
        return _columns_behind(definitions.expressions[node.value].tree, definitions)
    if node.kind == "name" and node.value in definitions.variables:
        return column_names(node.value, definitions.variables[node.value].length)
    if node.kind != "index" or not (whole := _columns_behind(node.parts[0], definitions)):
        return []
    places = Node("array", parts=tuple(Node("number", place) for place in range(len(whole))))
    try:
        picked = definitions.constant(Expression(spell(node), replace(node, parts=(places, *node.parts[1:]))))
    except EvaluationError:
        return []
    return [] if picked is None else [whole[int(place)] for place in np.ravel(picked)]


class Placeholder:
    def __init__(self, body: str, definitions: Definitions) -> None:
        text, colon, spec = body.rpartition(":")
        if not colon or re.search(r"[\"')\]]", spec):
            text, spec = body, ""
        if text.lstrip().startswith("*"):
            raise InputError(
                "a star works only as a whole word of a command, where it gives "
                "an argument for each element. Drop it here."
            )
        self.format = Format.parse(spec.strip())
        self.expression = Expression(text.strip())
        for name in sorted(definitions.outputs(self.expression.names) - ATTEMPT_NAMES.keys()):
            if name.partition(".")[0] in definitions.variables:
                continue  # the check below has a better message
            known = [*definitions.variables, *definitions.expressions, *definitions.constants, *ATTEMPT_NAMES]
            escape = 'For braces that the deck needs, write {{ "{{" }}.'
            raise InputError(f"unknown name '{name}'. {suggest(name, known)} {escape}")
        definitions.check(self.expression, may_be_text=True)
        self.columns = _columns_behind(self.expression.tree, definitions)
        self.rough: tuple[float, str] | None = None  # a value that the format changes noticeably, and its text
        samples = list(self._samples(definitions))
        self.size = np.size(samples[0])
        values = [each for own in samples for each in (own.ravel().tolist() if isinstance(own, np.ndarray) else [own])]
        # Among reals, such as the 1 of [1, 1.5], a whole number needs its decimal point too.
        self._real = bool(self.format.width) and any(isinstance(value, float) for value in values)
        sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value)]
        for value in values:
            self._try(value, statistics.median(sizes or [0.0]))

    def _samples(self, definitions: Definitions) -> Iterator[Any]:
        """Its value at an ordinary design and, if a format could spoil any, at the corners and throughout the box."""
        plan, reach = definitions.plan(self.expression.names), definitions.reach(self.expression.names)
        variables = {name: variable for name, variable in definitions.variables.items() if name in reach}
        positions = [[0.6] * len(variables)]
        if self.format.spec and variables:
            rng, shape = np.random.default_rng(0), (_SAMPLES, len(variables))
            levels = min(max(variable.elements[0].levels for variable in variables.values()), 1000) or _SAMPLES
            diagonal = np.linspace(0, 1, 2 * levels + 1)[:, None].repeat(len(variables), axis=1)
            positions += np.vstack([diagonal, rng.integers(2, size=shape), rng.random(shape)]).tolist()
        trials = [(own, None) for own in positions] + [
            (positions[0], case) for case in definitions.cases if reach & definitions.varying
        ]
        for index, (position, case) in enumerate(trials):
            x = {name: variable.at(u) for (name, variable), u in zip(variables.items(), position, strict=True)}
            try:
                yield bare(self.expression(definitions.scope(ATTEMPT_NAMES | x, plan, case)))
            except EvaluationError as error:
                if not index:  # elsewhere, a cheap constraint may keep the search away
                    raise InputError(f"{str(error).rstrip('.')}.") from None

    def _try(self, value: Any, typical: float) -> None:
        value = 1.0 if isinstance(value, float) and not math.isfinite(value) else value  # only its design will fail
        try:
            text = self._write(value)
        except EvaluationError as error:
            raise InputError(f"{error}.") from None
        except TooWideError as error:
            raise InputError(f"it overflows its field: {error}. Widen the field, or narrow the range.") from None
        except ValueError:
            raise InputError(f"the format '{self.format.spec}' does not suit {value!r}. Change or remove it.") from None
        if self.columns or isinstance(value, str):
            return
        if abs(float(text) - value) > _ROUGH * max(abs(value), typical):
            self.rough = self.rough or (value, text.strip())

    def _write(self, value: Any) -> str:
        return write_value(float(value) if self._real and isinstance(value, int) else value, self.format)

    def fill(self, scope: Scope) -> str:
        with self._writing():
            return self._write(self.expression(scope))

    def each(self, scope: Scope) -> list[str]:
        """Its elements, each written by itself."""
        with self._writing():
            return [self._write(element) for element in np.ravel(bare(self.expression(scope))).tolist()]

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (EvaluationError, ValueError) as error:
            raise EvaluationError(f"cannot write {{{{ {self.expression.text} }}}}: {error}") from None


class Template:
    """`source` names the text in messages; a file's has line numbers."""

    def __init__(self, text: str, definitions: Definitions, source: str | None = None) -> None:
        def refusal(match: re.Match[str], cause: str) -> InputError:
            where = f"{source}:{text.count(chr(10), 0, match.start()) + 1}: " if source else ""
            return InputError(f"{where}in {shorten(match[0].strip(), 60)}: {cause}")

        for match in _UNCLOSED.finditer(text):
            if match[1] in definitions.variables:
                raise refusal(match, "the placeholder is not closed. End it with }}.")
        self._parts: list[str | Placeholder] = []
        known: dict[str, Placeholder] = {}
        end = 0
        for match in PLACEHOLDER.finditer(text):
            body = match["body"]
            try:
                if body is not None and body not in known:
                    known[body] = Placeholder(body, definitions)
            except InputError as error:
                raise refusal(match, error.cause) from None
            self._parts += [text[end : match.start()], match["literal"] if body is None else known[body]]
            end = match.end()
        self._parts.append(text[end:])
        self.placeholders = list(known.values())

    def fill(self, scope: Scope) -> str:
        return "".join(part if isinstance(part, str) else part.fill(scope) for part in self._parts)

    def filled_lines(self, scope: Scope) -> list[tuple[str, bool]]:
        """Each line of the filled text, and whether it had a placeholder."""
        mark = "\N{OBJECT REPLACEMENT CHARACTER}"
        text = "".join(part if isinstance(part, str) else mark + part.fill(scope) for part in self._parts)
        return [(line.replace(mark, ""), mark in line) for line in text.splitlines()]

    def warnings(self) -> Iterator[Diagnostic]:
        """Of formats that spoil a computed value. A variable needs none: it is rounded before it is checked."""
        for spot in self.placeholders:
            if spot.rough:
                shown = f"{{{{ {spot.expression.text}:{spot.format.spec} }}}}"
                text = (
                    f"{shown} writes {spot.rough[0]:.6g} as {spot.rough[1]}, so the deck will not hold the value that "
                    "is checked and recorded. Give it more digits, or say round() where that is meant."
                )
                yield Diagnostic(Topic.ROUGH_FORMAT, text, shown)


class TemplateFile(Template):
    """A template read from a file, and written back in that file's encoding with every other byte as it was."""

    def __init__(self, path: Path, definitions: Definitions) -> None:
        try:
            self.data, self._mode = path.read_bytes(), path.stat().st_mode
        except OSError as error:
            raise InputError(f"{path.name} cannot be read ({error.strerror}). A template is one file.") from None
        self._encoding = detect_encoding(self.data[:SAMPLE_BYTES])[0]
        self._errors = "surrogatepass" if self._encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
        try:
            text = self.data.decode(self._encoding, self._errors)
            faithful = text.encode(self._encoding, self._errors) == self.data
        except UnicodeError:
            faithful = False
        if not faithful:
            self._encoding, text = "latin-1", self.data.decode("latin-1")
        super().__init__(text, definitions, path.name)

    def write(self, target: Path, scope: Scope) -> None:
        try:
            data = self.fill(scope).encode(self._encoding, self._errors)
        except UnicodeError:
            raise EvaluationError(f"a value cannot be written in the encoding of {target.name}") from None
        target.write_bytes(data)
        target.chmod(self._mode & 0o777 | 0o600)
