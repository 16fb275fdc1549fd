"""Turns declared options into flags, and lays out ``--help``."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand

from streamscore.core._options import Option, flag_of, mark_of, spread, with_parameters


def with_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """``command`` with the flat signature that typer reads."""
    flat = spread(command)
    return with_parameters(flat, list(map(_as_flag, inspect.signature(flat).parameters.values())))


def _as_flag(parameter: inspect.Parameter) -> inspect.Parameter:
    if not isinstance(option := mark_of(parameter), Option):
        return parameter
    flag = typer.Option(
        flag_of(parameter.name), help=option.help, metavar=option.metavar, rich_help_panel=option.heading
    )
    return parameter.replace(annotation=Annotated[get_args(parameter.annotation)[0], flag])


class GroupedCommand(TyperCommand):
    """Its help leads with the example in ``epilog``, and lists the options under their headings."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"Example: streamscore {self.name} {self.epilog}".rstrip() + "\n\n")
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        sections: defaultdict[str, list[tuple[str, str]]] = defaultdict(list, Arguments=[])
        for each in self.get_params(ctx):
            heading = getattr(each, "rich_help_panel", None) or f"{each.param_type_name.title()}s"
            sections[heading] += filter(None, [each.get_help_record(ctx)])
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
