"""report.html: one page that needs no network and no script."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from . import plots
from .run import Run
from .tables import summary_rows

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2630; background: #fff;
       max-width: 1050px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; margin-bottom: 0 }
h2 { font-size: 1.15em; margin: 1.8em 0 .3em }
p { color: #52606d; margin: .3em 0; overflow-wrap: anywhere }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-top: .8em }
th, td { padding: .2em 2em .2em 0; border-bottom: 1px solid #e3e8ed; text-align: left }
.figures :is(td, th):not(:first-child) { text-align: right; white-space: nowrap }
pre { background: #f4f6f8; padding: 1em; overflow-x: auto }
details { margin-top: 1.8em }
"""


def write_report(path: Path, runs: Mapping[str, Run], settings: str) -> None:
    """The runs are of one recording. The last is the main one, which is shown in detail."""
    label, main = list(runs.items())[-1]
    summary = main.summary
    which = f": {label}" if len(runs) > 1 else ""
    rows = summary_rows({name: run.summary for name, run in runs.items()})
    parts = [
        "<h1>Localization report</h1>",
        f"<p>{escape(summary['recording'])}, seed {summary['seed']}</p>",
        *(f"<p>Warning: {escape(flaw)}.</p>" for flaw in summary.get("warnings", ())),
        _table(["", *runs], rows, "figures"),
        _section("Map and trajectory", _origin(main), plots.map_figure(runs)),
    ]
    if len(runs) > 1:
        parts.append(_section("Position error", "", plots.comparison_figure(runs)))
    if main.errors:
        title = "Error and its bounds"
        note = "Estimate minus reference, unaligned. This includes the reference's own error."
    else:
        title, note = "Uncertainty", "Give --reference to see the error inside these bounds."
    parts += [
        _section(title + which, note, plots.bounds_figure(main)),
        _section(
            "Timing" + which, "Reading the recording is not counted.", plots.timing_figure(main)
        ),
        "<h2>Inputs</h2>",
        _table(["Topic", "Messages"], summary["messages"].items(), "figures"),
        _counts("Dropped inputs", summary["dropped"]),
        _counts("Irregular inputs that were used", summary["handled"]),
        f"<details><summary>Settings</summary><pre>{escape(settings)}</pre></details>",
    ]
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Localization report</title><style>{STYLE}</style>"
    )
    path.write_text("\n".join([head, *parts, "</html>\n"]), "utf-8", errors="replace")


def _origin(run: Run) -> str:
    datum = run.summary.get("datum")
    return (
        f"East and north of latitude {datum[0]:.8f}°, longitude {datum[1]:.8f}°." if datum else ""
    )


def _counts(title: str, entries: list[dict[str, object]]) -> str:
    table = _table(["Stage", "Reason", "Count", "Latest"], (entry.values() for entry in entries))
    return f"<h2>{title}</h2>{table if entries else '<p>None.</p>'}"


def _section(title: str, note: str, figure: Figure) -> str:
    image = base64.b64encode(plots.as_png(figure)).decode()
    title = escape(title)
    picture = f'<img alt="{title}" src="data:image/png;base64,{image}">'
    return f"<h2>{title}</h2><p>{escape(note)}</p>{picture}"


def _table(header: Sequence[str], rows: Iterable[Iterable[object]], style: str = "") -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return (
        f'<table class="{style}">{row("th", header)}{"".join(row("td", r) for r in rows)}</table>'
    )
