"""Progress and results on the terminal."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress as Bar
from rich.table import Table

from ..evaluation.tables import plural, summary_rows
from ..pipeline.playback import Progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Draws on standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda activity, share: None
        return
    with Bar(console=console, transient=True) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda activity, share: bar.update(task, description=activity, completed=share)


def print_outcome(summaries: Mapping[str, Mapping[str, Any]], folder: Path) -> None:
    """The last summary is the main one."""
    table = Table(box=box.SIMPLE_HEAD, show_header=len(summaries) > 1)
    table.add_column("")
    for label in summaries:
        table.add_column(label, justify="right")
    console = Console(markup=False, highlight=False)
    for row in summary_rows(summaries):
        table.add_row(
            *(cell.encode(console.encoding, "replace").decode(console.encoding) for cell in row)
        )
    console.print(table)
    main = list(summaries.values())[-1]
    for entry in main["dropped"] + main["handled"]:
        print(
            f"note: {entry['stage']}, {entry['count']} times: {entry['example']}", file=sys.stderr
        )
    if lost := main["status"].get("lost"):
        advice = "; check the start pose and the map" if main["row_per"] == "scan" else ""
        print(f"warning: lost for {lost} {plural(main['row_per'])}{advice}", file=sys.stderr)
    if alarms := main.get("integrity", {}).get("lost"):
        print(f"warning: {alarms} integrity checks failed; see integrity.csv", file=sys.stderr)
    if list(main["status"]) == ["initializing"]:
        advice = "; give --initial-pose" if main["row_per"] == "scan" else ""
        reason = main["last_reason"]
        print(f"warning: the place never became certain ({reason}){advice}", file=sys.stderr)
    print(f"Report: {folder / 'report.html'}")
