"""How an option is declared, and how a function's signature is read as a list of options.

An option is a type with an `Option` beside it. It is a key of a `TypedDict` in `options.py`, or a function's own
parameter. A function takes a group as `**options: Unpack[Group]`, which editors and type checkers understand.
Only the standard library is imported here, so that `--help` stays quick.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, Union, get_args, get_origin

Options = Mapping[str, Any]  # checked values by name, with the defaults filled in
REQUIRED: Any = inspect.Parameter.empty
HEADINGS = dict[str, type]()  # the groups that have a title
_Group = TypeVar("_Group", bound=type)


@dataclass(frozen=True)
class Option:
    """An option's help text and default, and how it is written.

    Attributes:
        help: For `--help`, Prefect's form, the docstring and the manual.
        default: What it is when it is left out or None.
        metavar: What stands for its value in `--help`. A list or a mapping is written with commas there,
        repeated: unless the flag is given once for each entry.
        key: Its name in the monthly job's settings, where that differs.
        needs: Options of which one must be given too, or this one has no effect.
        yields_to: Options that leave this one with no effect.
    """

    help: str
    default: Any = None
    metavar: str | None = None
    repeated: bool = False
    key: str | None = None
    needs: tuple[str, ...] = ()
    yields_to: tuple[str, ...] = ()


class Declared(NamedTuple):
    """One option of a group or a function. `heading` is the title of its group, if it has one."""

    name: str
    type: Any
    option: Option
    default: Any
    is_positional: bool = False
    heading: str | None = None

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def plain_type(self) -> Any:
        """Its first type, without None and without bounds."""
        return next(_alternatives(self.type))

    @property
    def is_path(self) -> bool:
        return any(getattr(each, "__name__", "") == "PathLike" for each in _alternatives(self.type))


def _alternatives(hint: Any) -> Iterator[Any]:
    if get_origin(hint) is Annotated:
        yield from _alternatives(get_args(hint)[0])
    elif get_origin(hint) in (Union, UnionType):
        for each in get_args(hint):
            yield from _alternatives(each)
    elif hint is not NoneType:
        yield hint


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _declared(name: str, hint: Any, title: str | None = None) -> Declared:
    kind, *bounds, option = get_args(hint)
    return Declared(name, Annotated[kind, *bounds] if bounds else kind, option, option.default, heading=title)


def options_in(*groups: type) -> dict[str, Declared]:
    """The options of some groups, in order."""
    titles = {id(hint): title for title, group in HEADINGS.items() for hint in group.__annotations__.values()}
    hints = {name: hint for group in groups for name, hint in group.__annotations__.items()}
    return {name: _declared(name, hint, titles.get(id(hint))) for name, hint in hints.items()}


def heading(title: str) -> Callable[[_Group], _Group]:
    """Show a group's options under this title, in `--help` and in the manual."""

    def register(group: _Group) -> _Group:
        HEADINGS[title] = group
        return group

    return register


def options_of(function: Callable[..., Any]) -> dict[str, Declared]:
    """The function's own parameters, and then the options of the group that it unpacks."""
    found = dict[str, Declared]()
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            found |= options_in(*get_args(parameter.annotation))
        else:
            is_positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
            own = _declared(name, parameter.annotation)
            found[name] = own._replace(default=parameter.default, is_positional=is_positional)
    return found


def without_effect(declared: Mapping[str, Declared], options: Options) -> list[str]:
    """A sentence for each option that was given, but which the others leave with no effect."""
    given = [name for name, each in declared.items() if name in options and options[name] != each.default]
    sentences = []
    for name in given:
        option = declared[name].option
        needed = [each for each in option.needs if each in declared]
        if needed and not set(needed) & set(given):
            sentences.append(f"{flag_of(name)} has no effect without {' or '.join(map(flag_of, needed))}.")
        sentences += [
            f"{flag_of(name)} has no effect with {flag_of(each)}." for each in option.yields_to if each in given
        ]
    return sentences
