"""Help in groups. Each command and each flag names its group as Typer's `rich_help_panel`."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

Entry = tuple[str, str]  # what is typed, and what it means


def _grouped(entries: Iterable[tuple[Any, Entry]], default: str) -> dict[str, list[Entry]]:
    """By group, in the order of their first entries. The default group is last."""
    groups = defaultdict(list)
    for owner, entry in entries:
        groups[getattr(owner, "rich_help_panel", None) or default].append(entry)
    return dict(sorted(groups.items(), key=lambda group: group[0] == default))


def _write(formatter: Any, groups: dict[str, list[Entry]]) -> None:
    for title, entries in groups.items():
        with formatter.section(title):
            formatter.write_dl(entries)


class Command(TyperCommand):
    def _arguments(self) -> list[Any]:
        return [parameter for parameter in self.params if parameter.param_type_name == "argument"]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(argument.metavar for argument in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if arguments := self._arguments():
            _write(formatter, {"Arguments": [(argument.metavar, argument.help) for argument in arguments]})
        flags = [parameter for parameter in self.get_params(ctx) if parameter not in arguments]
        records = [(flag, record) for flag in flags if (record := flag.get_help_record(ctx))]
        is_grouped = any(getattr(flag, "rich_help_panel", None) for flag in flags)
        _write(formatter, _grouped(records, "Other options" if is_grouped else "Options"))


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        entries = [
            (command, (name, (command.help or "").partition("\n")[0])) for name, command in self.commands.items()
        ]
        _write(formatter, _grouped(entries, "Commands"))
