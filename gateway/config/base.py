"""The base of every settings class, and the kinds of value that they share."""

import difflib
import ipaddress
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

_Item = TypeVar("_Item")

Location = tuple[str | int, ...]


@dataclass(frozen=True)
class ValidationContext:
    """What a value's validator may know of the file around it."""

    folder: Path = Path()
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The keys under `sources` and `destinations`."""


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True, allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _in_plain_words(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        try:
            return handler(data)
        except ValidationError as error:
            keys = [info.alias or name for name, info in cls.model_fields.items()]
            raise mistakes((detail["loc"], _reword(detail, keys)) for detail in error.errors()) from None


def mistakes(found: Iterable[tuple[Location, str]]) -> ValidationError:
    """An error for a validator to raise, where the mistakes lie in keys below its own."""
    details = [
        InitErrorDetails(
            type=PydanticCustomError("worded", "{text}", {"text": text}), loc=location, input=None
        )
        for location, text in found
    ]
    return ValidationError.from_exception_data("configuration", details)


def nearest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    by_lower = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(str(word).lower(), by_lower, n=1):
        return f"did you mean '{by_lower[close[0]]}'?"
    return f"choose from {', '.join(by_lower.values())}" if by_lower else "none is defined"


def one_of(what: str, choices: Iterable[str]) -> AfterValidator:
    known = tuple(choices)
    return AfterValidator(lambda word: _require_known(word.lower(), what, known))


def defined_in(section: str) -> AfterValidator:
    """A name that must be a key of `sources` or `destinations`."""

    def check(name: str, info: ValidationInfo) -> str:
        names = info.context.names if info.context else {}
        return _require_known(name, section.removesuffix("s"), names[section]) if section in names else name

    return AfterValidator(check)


def _require_known(word: str, what: str, choices: tuple[str, ...]) -> str:
    if word not in choices:
        raise ValueError(f"unknown {what} '{word}'; {nearest(word, choices)}")
    return word


def _reword(detail: ErrorDetails, keys: list[str]) -> str:
    match detail["type"]:
        case "extra_forbidden":
            return f"unknown key; {nearest(detail['loc'][-1], keys)}"
        case "missing":
            return "this key is required"
        case "model_type" | "dict_type":
            return "should be keys with values"
        case "tuple_type" | "list_type":
            return "should be a list"
        case "int_parsing" | "int_type":
            return "should be a whole number"
        case "float_parsing" | "float_type":
            return "should be a number, with a point for decimals"
        case "bool_parsing" | "bool_type":
            return "should be true or false"
    return re.sub(r"^(Value error, |Input |String |Value )", "", detail["msg"])


def _from_file_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = info.context.folder if info.context else Path()
    try:
        return (folder / path.expanduser()).resolve()
    except RuntimeError:
        raise ValueError("names the home of an unknown user, or links that form a loop") from None


def _require_local(text: Any) -> Any:
    """Each of these would quietly become a folder beside the file."""
    if isinstance(text, str) and not text.strip():
        raise ValueError("should not be empty")
    if isinstance(text, str) and re.match(r"\\\\|[A-Za-z]:[\\/]|\w+://", text):
        raise ValueError("should be a path on this machine; mount a share, and give the path there")
    if isinstance(text, str) and (variable := re.match(r"\$(\w+)", text)):
        raise ValueError(f"write an environment variable as ${{{variable[1]}}}")
    return text


def _require_host(host: str) -> str:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        if not re.fullmatch(r"([\w\-]{1,63}\.)*[\w\-]{1,63}\.?", host):
            raise ValueError("should be a host name or an address alone, without scheme or port") from None
    return host


def _require_file(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def _require_ae_title(title: str) -> str:
    if not re.fullmatch(r"[ -\[\]-~]{1,16}", title.strip()):
        raise ValueError("an AE title is 1 to 16 ASCII characters, without a backslash")
    return title.strip()


def _require_regex(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return pattern


def _require_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .\-]{0,63}", name):
        raise ValueError("a name is up to 64 letters, digits, spaces, points and hyphens")
    return name


def _from_switch(value: Any) -> Any:
    word = str(value).lower()
    return {} if word in ("true", "yes", "on") else None if word in ("false", "no", "off") else value


ANY_CASE = BeforeValidator(lambda word: str(word).lower())
Switchable = Annotated[_Item | None, BeforeValidator(_from_switch)]
"""A section that `true` turns on with its defaults, and `false` turns off."""
Many = Annotated[
    tuple[_Item, ...], BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
]
"""A list, or one item without the brackets."""
AtLeastOne = Annotated[Many[_Item], Field(min_length=1)]
"""As `Many`, for a key whose empty list would mean nothing, or let everything through."""
LocalPath = Annotated[Path, BeforeValidator(_require_local), AfterValidator(_from_file_folder)]
ExistingFile = Annotated[LocalPath, AfterValidator(_require_file)]
Name = Annotated[str, AfterValidator(_require_name)]
Host = Annotated[str, AfterValidator(_require_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Positive = Annotated[float, Field(gt=0)]
AeTitle = Annotated[str, AfterValidator(_require_ae_title)]
Regex = Annotated[str, AfterValidator(_require_regex)]
