"""The one place where text files are opened, however they were saved or compressed."""

import bz2
import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import yaml

from .errors import InputError

MAX_LINE_LENGTH = 1 << 20


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("lidar_ekf_legacy", _as_windows_1252)


@contextmanager
def reading(path: Path, what: str) -> Iterator[IO[bytes]]:
    """Open a file, and report whatever goes wrong while reading it as bad input."""
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{what} {path} does not exist") from None
    except IsADirectoryError:
        raise InputError(f"{what} {path} is a folder, not a file") from None
    except EOFError:
        raise InputError(f"{what} {path} is truncated: its compressed data ends early") from None
    except (OSError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {what} {path}: {cause}") from None


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(4)
    stream.seek(0)
    return start


def unpacked(file: IO[bytes]) -> IO[bytes]:
    """The content of a plain, gzip or bzip2 file."""
    start = _peek(file)
    if not start.startswith((b"\x1f\x8b", b"BZh")):
        return file
    opener = bz2.open if start.startswith(b"BZh") else gzip.open
    return cast(IO[bytes], opener(file, "rb"))


def text_lines(file: IO[bytes]) -> Iterator[str]:
    """The lines of text, compressed or not, in UTF-8, UTF-16 or Windows-1252."""
    file = unpacked(file)
    start = _peek(file)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(start) == 4 and start.count(0) == 2:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    text = io.TextIOWrapper(file, encoding, errors="lidar_ekf_legacy")
    while line := text.readline(MAX_LINE_LENGTH):
        yield line


class _StrictLoader(yaml.SafeLoader):
    """Refuses a repeated key, where PyYAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"'{key.value}' is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml_mapping(path: Path, what: str) -> dict[Any, Any]:
    with reading(path, what) as file:
        lines = []
        for line in text_lines(file):
            if "\0" in line:
                raise InputError(f"{what} {path} is a binary file, not YAML")
            lines.append(line.rstrip() + "\n")
    try:
        content = yaml.load("".join(lines), _StrictLoader)
    except yaml.MarkedYAMLError as error:
        where = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{what} {path} is not valid YAML{where}: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise InputError(f"{what} {path} is not a YAML file") from None
    if not isinstance(content, dict):
        raise InputError(f"{what} {path} is empty, or is not YAML of the form 'key: value'")
    return content
