"""An HTML page that needs no network and no script."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from . import plots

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


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>"
    )
    path.write_text("\n".join([head, *parts, "</html>\n"]), "utf-8", errors="replace")


def section(title: str, note: str, figure: Figure) -> str:
    image = base64.b64encode(plots.as_png(figure)).decode()
    title = escape(title)
    picture = f'<img alt="{title}" src="data:image/png;base64,{image}">'
    return f"<h2>{title}</h2><p>{escape(note)}</p>{picture}"


def table(header: Sequence[str], rows: Iterable[Iterable[object]], style: str = "") -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return (
        f'<table class="{style}">{row("th", header)}{"".join(row("td", r) for r in rows)}</table>'
    )
