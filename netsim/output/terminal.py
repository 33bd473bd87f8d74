"""Print a result for people."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from netsim.output.views import view_of
from netsim.output.words import printable
from netsim.results.result import Result

_STYLES = {"good": "bold green", "bad": "bold red", "unsure": "bold yellow", "plain": "bold"}


def show(result: Result[Any]) -> None:
    """Everything goes in as `Text`, which Rich never reads as markup."""
    view = view_of(result)
    console = Console(highlight=False)
    if name := result.summary.get("name"):
        console.print(Text(printable(name), "bold"), soft_wrap=True)
    console.print(Text(printable(view.about), "dim"), soft_wrap=True)
    for sheet in view.sheets:
        table = Table(
            show_header=any(sheet.columns),
            box=box.SIMPLE_HEAD,
            show_edge=False,
            pad_edge=False,
            collapse_padding=True,
        )
        for number, column in enumerate(sheet.columns):
            table.add_column(
                Text(printable(column)), justify="left" if number < sheet.labels else "right"
            )
        for row in sheet.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print(Text(f"\n{printable(sheet.title)}", "bold"), soft_wrap=True)
        # A number that is folded or cut to fit the window would be misread.
        Console(width=10_000, height=25, highlight=False).print(table)
    if view.snippet:
        console.print(Text("\n" + view.snippet.rstrip()), soft_wrap=True)
    console.print(Text(f"\n{printable(view.answer)}", _STYLES[view.tone]), soft_wrap=True)
