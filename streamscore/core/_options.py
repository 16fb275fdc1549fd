"""An option is declared once, on the parameter or field that it sets. Flags and ward keys follow."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any, NamedTuple

from streamscore.core._errors import Flag, Sentence, StreamscoreError


@dataclass(frozen=True)
class Option:
    """Marks a parameter as ``Annotated[T, Option(...)]``. ``name`` is for one that users call otherwise.

    ``limits`` are the lowest and highest value, and their unit. ``parse`` makes the value from what the user
    gives, which is of the type ``given``.
    """

    help: str
    heading: str = "Options"
    metavar: str | None = None
    name: str | None = None
    limits: tuple[float, float, str] | None = None
    parse: Callable[[Any], Any] | None = None
    given: Any = str

    def value_of(self, name: str, given: Any) -> Any:
        if self.limits and not self.limits[0] <= given <= self.limits[1]:
            lowest, highest, unit = self.limits
            allowed = f"from {lowest:g} to {highest:g} {unit}".rstrip()
            raise StreamscoreError(flag_of(name) + f" must be {allowed}, not {given:g}.")
        return self.parse(given) if self.parse else given


class Group(NamedTuple):
    """Marks a parameter as ``Annotated[T, Group(build)]``: the options of ``build`` take its place.

    ``without`` names the options, or the headings, that keep their defaults.
    """

    build: Callable[..., Any]
    without: tuple[str, ...] = ()


def flag_of(name: str, value: str = "") -> Sentence:
    return Sentence(Flag(name, value))


def mark_of(parameter: inspect.Parameter) -> Any:
    return getattr(parameter.annotation, "__metadata__", (None,))[0]


def spread(function: Callable[..., Any], without: tuple[str, ...] = ()) -> Callable[..., Any]:
    """``function`` with one keyword for each option. Groups may hold groups, and share options."""
    own = {name: each for name, each in inspect.signature(function).parameters.items() if mark_of(each)}
    builders = {
        name: spread(mark.build, mark.without + without)
        for name, each in own.items()
        if isinstance(mark := mark_of(each), Group)
    }
    members = {
        name: inspect.signature(builders[name]).parameters if name in builders else _offered(each, without)
        for name, each in own.items()
    }

    @wraps(function, updated=())
    def call(**given: Any) -> Any:
        values = {}
        for name, keys in members.items():
            mine, mark = {key: given[key] for key in keys if key in given}, mark_of(own[name])
            if name in builders:
                values[name] = builders[name](**mine)
            elif not isinstance(mark, Option):
                values |= mine
            elif (value := mine.get(mark.name or name)) is not None:
                values[name] = mark.value_of(mark.name or name, value)
        return function(**values)

    flat = {key: each for keys in members.values() for key, each in keys.items()}
    return with_parameters(call, list(flat.values()))


def with_parameters(function: Callable[..., Any], parameters: list[inspect.Parameter]) -> Callable[..., Any]:
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {each.name: each.annotation for each in parameters}
    return function


def _offered(parameter: inspect.Parameter, without: tuple[str, ...]) -> dict[str, inspect.Parameter]:
    """The parameter as users see it, by its name."""
    parameter = parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
    if isinstance(option := mark_of(parameter), Option):
        parameter = parameter.replace(name=option.name or parameter.name)
        if {parameter.name, option.heading} & set(without):
            return {}
        if option.parse:
            parameter = parameter.replace(annotation=Annotated[option.given | None, option], default=None)
    return {parameter.name: parameter}
