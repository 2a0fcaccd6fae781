"""One table of numbers over time, however a spreadsheet saved it."""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from itertools import islice
from pathlib import Path

from ..errors import BadMessage, InputError
from ..messages import SECOND
from ..textfiles import reading, text_lines

HEADER_LINES = 50
TIME_NAMES = ("t", "time", "stamp", "timestamp")
LATEST = 2**31 * SECOND  # The end of a ROS stamp.
EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
SPACES = str.maketrans({"\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " "})
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # Not a spreadsheet's #VALUE!
UNIT_SPELLINGS = {"°": "deg", "degrees": "deg", "m/s²": "m/s2", "m/s^2": "m/s2", "sec": "s"}


class CsvTable:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.progress = 0.0
        with reading(path, "table") as file:
            lines = enumerate(islice(text_lines(file), HEADER_LINES), 1)
            found = next(((n, header) for n, line in lines if (header := _header(line))), None)
        if found is None:
            raise InputError(f"table {path} has no header row with a column 't'")
        self._header_line, (self._delimiter, columns) = found
        self._time = next(k for k, (name, _) in enumerate(columns) if name in TIME_NAMES)
        self._units = {"t" if k == self._time else n: u for k, (n, u) in enumerate(columns)}
        self._columns = [name for name, _ in columns]
        self.names = [name for k, name in enumerate(self._columns) if name and k != self._time]
        if repeated := [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(f"table {path} has two columns named '{repeated[0]}'")

    def check(self, required: Mapping[str, str], optional: Mapping[str, str]) -> None:
        """Both map a column's name to its unit."""
        for name in required:
            if name not in self.names:
                found = ", ".join(filter(None, self._columns))
                raise InputError(f"table {self.path} has no column '{name}', only {found}")
        for name, unit in {"t": "s", **required, **optional}.items():
            if (given := self._units.get(name)) and given not in unit.split(" or "):
                raise InputError(f"table {self.path}: '{name}' must be in {unit}, not {given}")

    def rows(self, names: list[str]) -> Iterator[tuple[int, list[float]] | BadMessage]:
        """Each stamp with the named values. An empty cell, or an absent column, gives NaN."""
        width = len(self._columns)
        places = [self._columns.index(name) if name in self.names else width for name in names]
        with reading(self.path, "table") as file:
            size = self.path.stat().st_size
            for number, line in enumerate(text_lines(file), 1):
                if number % 1000 == 0:
                    self.progress = file.tell() / size
                if number <= self._header_line:
                    continue
                try:
                    cells = _split(line, self._delimiter)
                    if len(cells) != width or not cells[self._time][:1].isdigit():
                        if not "".join(cells).strip() or COMMENT.match(line):
                            continue
                        if len(cells) < width or "".join(cells[width:]).strip():
                            raise ValueError(f"{len(cells)} values under {width} columns")
                    cells[width:] = [""]
                    yield self._stamp(cells[self._time]), [_number(cells[k]) for k in places]
                except (ValueError, ArithmeticError, csv.Error) as error:
                    yield BadMessage("unreadable", f"line {number} of {self.path}: {error}")

    def _stamp(self, cell: str) -> int:
        whole, _, fraction = cell.partition(".")
        if whole.isdigit() and fraction.isdigit():
            stamp = int(whole) * SECOND + int(fraction[:9].ljust(9, "0"))
        else:
            stamp = _other_stamp(cell.translate(SPACES).strip())
        if abs(stamp) >= LATEST:
            raise ValueError(f"the time {cell.strip()[:40]} is not in seconds")
        return stamp


def _split(line: str, delimiter: str) -> list[str]:
    line = line.rstrip("\r\n")
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return line.split(None if delimiter == " " else delimiter)


def _header(line: str) -> tuple[str, list[tuple[str, str]]] | None:
    """The delimiter, and the name and unit of each column."""
    line = line.translate(SPACES).lstrip("# ")
    delimiter = max(";\t,|", key=line.count)
    delimiter = delimiter if delimiter in line else " "
    try:
        cells = _split(line, delimiter)
    except csv.Error:
        return None
    while cells and not cells[-1].strip():
        cells.pop()
    columns = []
    for cell in cells:
        name, _, unit = cell.lower().replace("[", "(").partition("(")
        unit = unit.strip(")] ")
        columns.append((re.sub(r"\s+", "_", name.strip()), UNIT_SPELLINGS.get(unit, unit)))
    names = [name for name, _ in columns]
    is_title = delimiter == " " and "t" not in names
    is_header = len(names) > 1 and any(name in TIME_NAMES for name in names) and not is_title
    return (delimiter, columns) if is_header else None


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        text = _plain(cell)
    if text.lower() in ("", "na", "n/a", "#n/a", "null", "none"):
        return math.nan
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"'{cell.strip()[:40]}' is no number") from None


def _plain(cell: str) -> str:
    """A comma inside a cell is a decimal comma."""
    return cell.strip().replace("\N{MINUS SIGN}", "-").replace(",", ".")


def _other_stamp(cell: str) -> int:
    try:
        if ":" not in cell:
            return round(Decimal(_plain(cell)) * SECOND)
        match = re.fullmatch(r"(.{19})(?:[.,](\d+))? ?(Z|UTC|[-+]\d\d:\d\d)?", cell)
        if not match:
            raise ValueError
        zone = match[3] if match[3] and match[3][0] in "+-" else "+00:00"
        seconds = (datetime.fromisoformat(match[1] + zone) - EPOCH) // timedelta(seconds=1)
        return seconds * SECOND + int((match[2] or "")[:9].ljust(9, "0"))
    except (ValueError, ArithmeticError):
        raise ValueError(f"'{cell[:40]}' is no time, in seconds or as in ISO 8601") from None
