"""Turns a function's declared options into a command's arguments and flags."""

import functools
import inspect
from typing import Annotated, Any, Literal, get_origin

import typer
from typer.core import TyperCommand

from ..schemas.declarations import Declared, Option, options_of

Json = Annotated[bool, Option("Print one JSON object, and nothing else, on standard output.")]


class Command(TyperCommand):
    """Its help shows no type after a flag, which takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Its options, `--help` among them."""
        parameters: list[Any] = super().get_params(ctx)
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.display_type_rich = lambda ctx: None
        return parameters


def _for_typer(declared: Declared) -> Any:
    """Typer parses single numbers and choices. Lists, mappings, dates and paths reach the check as text."""
    option = declared.option
    kind = declared.plain_type
    if option.repeated:
        kind = list[str]
    elif kind not in (bool, int, float) and get_origin(kind) is not Literal:
        kind = str
    hint = kind | None if declared.default is None else kind
    if declared.is_positional:
        return Annotated[hint, typer.Argument(help=option.help)]
    flag = f"{declared.flag}/--no-{declared.flag[2:]}" if hint == bool | None else declared.flag
    text = f"{option.help} Repeat it." if option.repeated else option.help
    return Annotated[hint, typer.Option(flag, help=text, metavar=option.metavar, rich_help_panel=declared.heading)]


def register(app: typer.Typer, function: Any, name: str | None = None, panel: str | None = None) -> None:
    """Add a command. Its positional parameters are arguments, and the others flags. It is called with all, checked."""
    declared = options_of(function)

    @functools.wraps(function)
    def command(**given: Any) -> None:
        from ..data.arguments import checked

        for key, each in declared.items():
            given[key] = checked(each, given[key], key if each.is_positional else each.flag)
        function(**given)

    hints = {key: _for_typer(each) for key, each in declared.items()}
    command.__annotations__ = hints
    parameters = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=hints[key])
        for key, each in declared.items()
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    app.command(name, cls=Command, rich_help_panel=panel)(command)
