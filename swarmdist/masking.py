"""Keeping passwords, keys and tokens out of all that is recorded or printed.

A secret is known by its place: under a name such as API_KEY, after a flag such as --password, or in an address. Once
it is known, it is masked wherever else it turns up.
"""

import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from urllib.parse import quote, unquote

MASK = "***"

_SHORTEST = 4  # characters: a shorter value turns up by chance, so it is masked only in its own place
_DISTINCT = 8  # characters: a value this long is masked inside a longer word too
_SHORTEST_PIECE = 6  # characters of a secret that the end of a line has cut
_SWITCHES = {"true", "false", "none", "null"}

_CREDENTIAL = (
    r"password|passwd|passphrase|secret|token|credentials?"
    r"|(?:api|access|secret|private|auth|licen[cs]e|product|serial)[-_ ]?key"
)
# These also have harmless meanings, so they count only as a whole word in the name of a variable or a flag.
_LOOSE_WORDS = {"key", "pass", "pwd", "pat", "pin", "auth", "cookie", "licence", "license", "webhook"}
# A name that ends in one of these says where a secret is or how it is used, as RAY_AUTH_MODE does.
_ABOUT_A_SECRET = {"file", "path", "dir", "home", "sock", "server", "host", "port", "mode", "type", "name", "user"}

_VALUE = r"""(?:"(?P<double>[^"\n]+)"|'(?P<single>[^'\n]+)'|(?P<bare>[^\s"'&;,]+))"""
_PLACES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"://[^\s/:@]*:(?P<bare>[^\s/]+)@",  # ftp://user:PASSWORD@host
        r"://(?P<bare>[^\s/:@]{20,})@",  # https://TOKEN@host
        r"[?&](?:key|sig|signature|auth)=(?P<bare>[^\s&\"']+)",  # https://host?key=KEY
        r"\bauthorization[\"']?: *[\"']?(?:(?:bearer|basic|token) +)?(?P<bare>[^\s\"']+)",  # an HTTP header
        r"(?<![\w-])(?:-u|--user)[ =][\"']?[^\s:]+:(?P<bare>[^\s\"']+)",  # curl -u user:PASSWORD
        rf"(?<![\w-])--?[\w-]{{0,40}}?(?:{_CREDENTIAL}) +(?!-){_VALUE}",  # --password PASSWORD
        rf"(?:{_CREDENTIAL})[\"']? *=(?!=) *{_VALUE}",  # DB_PASSWORD=PASSWORD
        rf"(?:{_CREDENTIAL})(?<! token)[\"']?: +{_VALUE}",  # password: PASSWORD, but not "unexpected token: x"
    )
]
_PLACEHOLDER = re.compile(r"\{\{.*?\}\}")
_CUT = re.compile(r"(\r?\n|\.\.\.)")


@functools.lru_cache(maxsize=1024)
def _words_of(name: str) -> tuple[str, ...]:
    """The words of `SOLVER_API_KEY`, `--api-key` or `apiKey`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[a-z]+", spaced.lower()))


@functools.lru_cache(maxsize=1024)
def names_a_credential(name: str) -> bool:
    """Whether a name can only be that of a secret, as `db_password` and `PGPASSWORD` are."""
    words = _words_of(name)
    if not words or words[-1] in _ABOUT_A_SECRET:
        return False
    return bool(re.search(rf"(?:{_CREDENTIAL})(?![a-z])", "_".join(words)))


def _marks_a_secret(name: str) -> bool:
    """Whether the name of an environment variable or a flag suggests a secret, as `SOLVER_KEY` does."""
    words = _words_of(name)
    if not words or words[-1] in _ABOUT_A_SECRET or name == "PWD":
        return False
    return names_a_credential(name) or not _LOOSE_WORDS.isdisjoint(words)


def _spans_by_place(text: str) -> Iterator[tuple[int, int]]:
    """Where a text has a value in the place of a secret. A placeholder or a shell's variable is no value."""
    for pattern in _PLACES:
        for match in pattern.finditer(text):
            assert match.lastgroup
            if not re.match(r"\{\{|\$\{?[A-Za-z_(]|\$\d\b", match[match.lastgroup]):
                yield match.span(match.lastgroup)


def secrets_by_place(text: str) -> list[str]:
    """The values that a text itself shows to be secret."""
    return [text[start:end] for start, end in _spans_by_place(text)]


def secrets_in_source(text: str) -> list[str]:
    """Those that a script or a deck spells out. A short word or a call there is code, as in `token = next(words)`."""
    return [value for value in secrets_by_place(text) if len(value) >= _DISTINCT and not re.search(r"\w[(\[]", value)]


def secrets_in_arguments(words: Sequence[str]) -> Iterator[str]:
    """Those on a command line."""
    for previous, word in zip(["", *words], words, strict=False):
        yield from secrets_by_place(word)
        if previous in ("-u", "--user"):
            yield from word.split(":", 1)[1:]
        elif previous.startswith("-") and "=" not in previous and not word.startswith("-"):
            yield from _value_of_flag(previous, word)
        elif assignment := re.fullmatch(r"([\w.-]+)=(.+)", word, re.DOTALL):
            yield from _value_of_flag(*assignment.groups())


def _value_of_flag(flag: str, value: str) -> Iterator[str]:
    """The value, if it is a secret. After a flag such as --key or --pass, a short one is more likely a setting."""
    if names_a_credential(flag) or (_marks_a_secret(flag) and len(value) >= _DISTINCT):
        yield from filter(None, _PLACEHOLDER.split(value))


def secrets_in_values(values: Mapping[str, object]) -> Iterator[str]:
    """Those among some named values, such as a module's globals or the constants of a case."""
    for name, value in values.items():
        if isinstance(value, str) and names_a_credential(name):
            yield value
        elif isinstance(value, str):
            yield from secrets_in_source(value)


def _secrets_in_environment(variables: Mapping[str, str]) -> Iterator[str]:
    for name, value in variables.items():
        if _marks_a_secret(name):
            yield from _PLACEHOLDER.split(value)
        else:
            yield from _secrets_in_setting(value)


@functools.lru_cache(maxsize=1024)
def _secrets_in_setting(value: str) -> list[str]:
    return secrets_by_place(value)


def _spellings(secret: str) -> set[str]:
    """A secret as it is, and as Python, a shell or an address would quote it."""
    return {
        secret,
        secret.strip(),
        repr(secret)[1:-1],
        secret.replace("'", r"'\''"),
        quote(secret, ""),
        unquote(secret),
    }


def _is_recognisable(value: str) -> bool:
    return len(value) >= _SHORTEST and value.lower() not in _SWITCHES


def _is_short_number(value: str) -> bool:
    return len(value) < _DISTINCT and bool(re.fullmatch(r"[-+.\deE]+", value))


class Secrets:
    """What must not be shown: some given values, a study's `env`, and the secrets of this process's environment."""

    def __init__(self, values: Iterable[str] = (), env: Mapping[str, str] | None = None) -> None:
        self._given, self._env = set(values), dict(env or {})
        found = {*self._given, *_secrets_in_environment(self._env), *_secrets_in_environment(os.environ)}
        # The other values of `env` give way to their names, so that a log with a path or a mode can still be read.
        masks = {value: f"${{{name}}}" for name, value in self._env.items() if not _is_short_number(value)}
        masks |= {spelling: MASK for secret in found for spelling in _spellings(secret)}
        longest_first = sorted(filter(_is_recognisable, masks), key=len, reverse=True)
        self._masks = {value: masks[value] for value in longest_first}

    def __reduce__(self) -> tuple[type["Secrets"], tuple[set[str], dict[str, str]]]:
        """A saved `Optimizer` must not carry the environment's secrets."""
        return Secrets, (self._given, self._env)

    def mask(self, text: str) -> str:
        """A log or a message without any secret, and without any value of `env`."""
        return _masked(text, self._masks)

    def mask_secrets(self, text: str) -> str:
        """A text without any secret. The other values of `env` stay."""
        return _masked(text, {value: mask for value, mask in self._masks.items() if mask == MASK})

    def mask_arguments(self, words: Sequence[str]) -> list[str]:
        """A command line without any secret, however short."""
        masked = []
        for previous, word in zip(["", *words], words, strict=False):
            is_secret = names_a_credential(previous) and re.fullmatch(r"-[\w-]+", previous)
            if is_secret and not word.startswith(("-", "{{")):
                masked.append(MASK)
            else:
                masked.append(self.mask(word))
        return masked


def _masked(text: str, masks: Mapping[str, str]) -> str:
    for value, mask in masks.items():
        text = _replaced(text, value, mask)
        may_be_cut = value[:_SHORTEST_PIECE] in text or value[-_SHORTEST_PIECE:] in text
        if mask == MASK and len(value) >= _DISTINCT and may_be_cut:
            text = "".join(_without_cut_ends(piece, value) for piece in _CUT.split(text))
    for start, end in _merged(_spans_by_place(text)):
        text = text[:start] + MASK + text[end:]
    return text


def _replaced(text: str, value: str, mask: str) -> str:
    if len(value) >= _DISTINCT or value not in text:
        return text.replace(value, mask)
    return re.sub(rf"(?<![^\W_]){re.escape(value)}(?![^\W_])", lambda _: mask, text)


def _without_cut_ends(piece: str, secret: str) -> str:
    """A line without the start of a secret at its end, or the end of one at its start. Logs get cut and wrapped."""
    lengths = range(min(len(piece), len(secret)), _SHORTEST_PIECE - 1, -1)
    for length in lengths:
        if piece.endswith(secret[:length]):
            piece = piece[:-length] + MASK
            break
    for length in lengths:
        if piece.startswith(secret[-length:]):
            return MASK + piece[length:]
    return piece


def _merged(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Spans of a text with those that overlap joined, the last first."""
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged[::-1]
