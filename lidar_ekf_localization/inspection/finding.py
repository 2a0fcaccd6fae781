"""One thing that the user should know about a recording."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

LEVELS = ("error", "warning", "note")


@dataclass
class Finding:
    """An error spoils the results unless it is remedied, and a warning may. A note is handled."""

    level: Literal["error", "warning", "note"]
    code: str
    subject: str
    text: str
    remedy: str
    settings: dict[str, object] = field(default_factory=dict)  # For the vehicle file.


Findings: TypeAlias = Iterator[Finding]


def note(code: str, subject: str, text: str, remedy: str, **settings: object) -> Finding:
    return Finding("note", code, subject, text, remedy, settings)


def warning(code: str, subject: str, text: str, remedy: str, **settings: object) -> Finding:
    return Finding("warning", code, subject, text, remedy, settings)


def error(code: str, subject: str, text: str, remedy: str, **settings: object) -> Finding:
    return Finding("error", code, subject, text, remedy, settings)
