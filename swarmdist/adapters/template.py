"""Templates: text in which `{{ expression }}` and `{{ expression:format }}` are filled in, and nothing else changes."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import EvaluationError, Expression, Scope
from swarmdist.text import SAMPLE_BYTES, detect_encoding

# Twelve digits keep every float within 19 characters. CalculiX silently cuts a field at 20.
FLOAT_FORMAT = ".12g"

PLACEHOLDER = re.compile(r"""\{\{(?!\{)(?:\s*"(?P<literal>[^"\n]*)"\s*|(?P<body>[^{}\n]*))\}\}""")
_UNCLOSED = re.compile(r"\{\{[ \t]*(\w+)[ \t]*(?:\}(?!\})|\r?$)", re.MULTILINE)
_FORMAT = re.compile(r"[<>^]?[-+ ]?#?0?(?:[1-9][0-9]?)?(?P<precision>\.[0-9]{1,2})?(?P<type>[deEfFgGs])?")


def write_value(value: Any, spec: str = "") -> str:
    """A value as a deck gets it. An integer stays one, and a float always has its decimal point."""
    if isinstance(value, np.ndarray | dict):
        raise EvaluationError("it is not a single value. Pick one with [index]")
    if isinstance(value, str):
        return format(value, spec)
    if not math.isfinite(value):
        raise EvaluationError("it is not finite")
    if spec.endswith("d"):
        return format(round(value), spec)
    if re.search(r"[.eEfFgGs]", spec):
        return format(value, spec)
    if not isinstance(value, float):
        return format(int(value), spec)
    mantissa, e, exponent = format(value, FLOAT_FORMAT).partition("e")
    text = f"{mantissa}{'' if '.' in mantissa else '.0'}{e}{exponent}"
    return format(float(text), spec) if spec else text


class Placeholder:
    def __init__(self, body: str, definitions: Definitions) -> None:
        text, colon, spec = body.rpartition(":")
        if not colon or re.search(r"[\"')\]]", spec):
            text, spec = body, ""
        self.spec = spec.strip()
        if not _FORMAT.fullmatch(self.spec):
            raise InputError(f"'{shorten(self.spec, 20)}' is not a format. Use one such as 02d, .3f or 10.4e.")
        self.expression = Expression(text.strip())
        for name in sorted(definitions.outputs(self.expression.names)):
            known = [*definitions.variables, *definitions.expressions, *definitions.constants]
            escape = 'For braces that the deck needs, write {{ "{{" }}.'
            raise InputError(f"unknown name '{name}'. {suggest(name, known)} {escape}")
        definitions.check(self.expression, may_be_text=True)
        sample = {name: variable.value(0.6) for name, variable in definitions.variables.items()}
        try:
            value = self.expression(definitions.scope(sample, definitions.plan(self.expression.names)))
            write_value(1.0 if isinstance(value, float) else value, self.spec)
        except EvaluationError as error:
            raise InputError(f"{str(error).rstrip('.')}.") from None
        except ValueError:
            raise InputError(f"the format '{self.spec}' does not suit {value!r}. Change or remove it.") from None

    def fill(self, scope: Scope) -> str:
        try:
            return write_value(self.expression(scope), self.spec)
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

    def formats(self) -> Iterator[tuple[str, str]]:
        """(name, format) wherever a name is printed by itself in a way that may round it."""
        for placeholder in self.placeholders:
            if placeholder.expression.tree.kind == "name" and re.search(r"[.deEfFgG]", placeholder.spec):
                yield placeholder.expression.tree.value, placeholder.spec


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
