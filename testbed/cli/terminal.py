"""What the commands print. Results go to standard output, and progress to standard error."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table

# Names are the user's text, so nothing printed is ever read as markup.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    grid = Table(box=None, pad_edge=False, header_style="bold", show_header=any(headings))
    for heading in headings:
        grid.add_column(heading, overflow="fold")
    for row in rows:
        grid.add_row(*row)
    console = (
        out
        if out.is_terminal
        else Console(markup=False, highlight=False, emoji=False, width=10_000)
    )
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def titled_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    out.print(title, style="bold")
    table(headings, rows)
    out.print()


def notes(lines: Sequence[str], console: Console = err, limit: int | None = 8) -> None:
    for line in lines[:limit]:
        console.print(f"note: {line}", style="yellow")
    if limit and len(lines) > limit:
        console.print(
            f"note: and {len(lines) - limit} more, which `rainfade check` lists", style="yellow"
        )


def climate(text: str, source: str, console: Console = out) -> None:
    console.print(text, style="bold red" if source == "default" else "")
