"""The base of every validated setting: frozen, strict about keys, and brief when it objects."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from swarmdist.errors import InputError, shorten, suggest


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"expected a number, not {str(value).lower()}.")
    return value


def _listed(value: Any) -> Any:
    """Let one item stand for a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else [value]


def _path_as_text(path: Any) -> Any:
    return os.fspath(path) if isinstance(path, os.PathLike) else path


Number = Annotated[float, BeforeValidator(_no_flag)]
Whole = Annotated[int, BeforeValidator(_no_flag)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1)]
PathText = Annotated[str, BeforeValidator(_path_as_text)]
OneOrMany = BeforeValidator(_listed)


class Validated(BaseModel):
    """A pydantic model that raises `InputError`, naming the place and the fix."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise _explain(error, type(self)) from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some fields changed. Unlike pydantic's own, it is validated and keeps nothing derived."""
        fields = {name: getattr(self, name) for name in self.model_fields_set}
        fields.update(update or {})
        return type(self)(**fields)


def _explain(error: ValidationError, model: type[BaseModel]) -> InputError:
    """One of pydantic's objections, in the words of a study file."""
    # A misspelt key also makes the right one missing, and the misspelling is the more useful report.
    unknown_keys = [detail for detail in error.errors() if detail["type"] == "extra_forbidden"]
    first = (unknown_keys or error.errors())[0]
    place = first["loc"]
    inner = first.get("ctx", {}).get("error")
    if isinstance(inner, InputError):
        return InputError(inner.cause, place + inner.place)
    if first["type"] == "extra_forbidden":
        keys = [field.alias or name for name, field in model.model_fields.items()]
        return InputError(f"unknown key. {suggest(str(place[-1]), keys)}", place)
    if first["type"] == "missing":
        return InputError(f"'{place[-1]}' is missing. Add it.", place[:-1])
    wanted = first["msg"].replace("Input should be", "expected").replace("a valid tuple", "a list")
    wanted = wanted.replace("a valid dictionary", "a table").partition(", unable to")[0]
    return InputError(f"{wanted[0].lower()}{wanted[1:]}, not {shorten(repr(first['input']), 40)}.", place)
