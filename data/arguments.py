"""Checks the options that a command, a flow or a function is given, and lays them out as real parameters."""

import datetime
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, ParamSpec, TypeVar, get_args

from pydantic import TypeAdapter, ValidationError

from ..engine.errors import InputError, suggest
from ..schemas.declarations import REQUIRED, Declared, Option, Options, options_of
from ..schemas.option_types import checked_type
from .files.values import day_of

_P = ParamSpec("_P")
_R = TypeVar("_R")
_Settings = TypeVar("_Settings")
_NOT_A = {
    "float_parsing": "is not a number. Write decimals with a point, and lists with commas",
    "int_parsing": "is not a whole number. Write decimals with a point, and lists with commas",
}


def _explained(failure: ValidationError, declared: Declared) -> str:
    error = failure.errors()[0]
    given = " ".join(repr(error["input"]).split())[:60]
    if error["type"] == "literal_error" and error["loc"][-1:] == ("[key]",):
        return f"{given} is not known. {suggest(str(error['input']), get_args(get_args(declared.plain_type)[0]))}"
    if error["type"] in ("less_than", "greater_than"):
        return f"give a fraction between 0 and 1, and not {given}. {declared.option.help}"
    if error["type"] in _NOT_A:
        return f"{given} {_NOT_A[error['type']]}."
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{reason}; got {given}. {declared.option.help}"


def _is_finite(value: Any) -> bool:
    if isinstance(value, list | dict):
        return all(map(_is_finite, [*value, *value.values()] if isinstance(value, dict) else value))
    return not isinstance(value, float) or math.isfinite(value)


def checked(declared: Declared, given: Any, label: str) -> Any:
    """The option's value, or its default for None. `label` is what the user calls it."""
    if given is declared.default or (given is None and declared.default is not REQUIRED):
        return declared.default
    if declared.plain_type is datetime.date:
        return day_of(label, given)
    try:
        value = TypeAdapter(checked_type(declared)).validate_python(given)
    except ValidationError as failure:
        raise InputError(f"{label}: {_explained(failure, declared)}") from None
    if not _is_finite(value):
        raise InputError(f"{label}: {given!r} is not a finite number.")
    return value


def number(text: str, label: str) -> float:
    """One finite number."""
    return checked(Declared(label, float, Option(""), REQUIRED), text, label)


def _documented(function: Callable[..., Any], declared: Mapping[str, Declared]) -> str:
    """Its docstring, with the arguments after the summary, where `help` and Prefect look for them."""
    summary, _, rest = (inspect.getdoc(function) or "").partition("\n\n")
    lines = [f"    {name}: {each.option.help}" for name, each in declared.items()]
    return "\n".join([summary, "", "Args:", *lines, "", rest]).rstrip()


def takes_options(
    refusal: Callable[[str], InputError] = InputError,
) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Give a function a real parameter for each option that it unpacks, and call it with all of them, checked.

    A parameter that may be an object, such as a frame, has the `metavar` "OBJECT", and is the function's to check.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        declared = options_of(function)
        is_plain = {name: each.option.metavar != "OBJECT" for name, each in declared.items()}
        hints = {name: checked_type(each) if is_plain[name] else each.type for name, each in declared.items()}
        kinds = {True: inspect.Parameter.POSITIONAL_OR_KEYWORD, False: inspect.Parameter.KEYWORD_ONLY}
        parameters = [
            inspect.Parameter(name, kinds[each.is_positional], default=each.default, annotation=hints[name])
            for name, each in declared.items()
        ]
        signature = inspect.signature(function).replace(parameters=parameters)

        @functools.wraps(function)
        def wrapper(*arguments: Any, **keywords: Any) -> _R:
            for name in keywords.keys() - declared.keys():
                raise TypeError(f"{function.__name__}() has no argument {name!r}. {suggest(name, declared)}")
            bound = signature.bind(*arguments, **keywords)
            bound.apply_defaults()
            given = bound.arguments
            try:
                given |= {name: checked(each, given[name], name) for name, each in declared.items() if is_plain[name]}
            except InputError as error:
                raise refusal(str(error)) from None
            return function(**given)  # type: ignore[call-arg]

        wrapper.__signature__ = signature  # type: ignore[attr-defined]
        wrapper.__annotations__ = hints | {"return": signature.return_annotation}
        wrapper.__doc__ = _documented(function, declared)
        return wrapper

    return decorate


def settings_of(kind: type[_Settings], options: Options, **others: Any) -> _Settings:
    """The settings whose fields are named like options. `others` gives the rest, and None leaves a field's default."""
    given = {field.name: options.get(field.name) for field in fields(kind)} | others  # type: ignore[arg-type]
    chosen = {name: value for name, value in given.items() if value is not None}
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in chosen.items()})
