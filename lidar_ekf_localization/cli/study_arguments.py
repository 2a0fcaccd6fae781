"""The grammar of the commands that study recordings."""

from argparse import ArgumentParser
from functools import partial
from pathlib import Path
from typing import Any

from .options import add_out, add_recording, add_settings, within

STUDY_COMMANDS = {
    "inspect": "say what a recording holds and what is wrong with it, and write a configuration",
    "calibrate": "find the wheels' geometry, the mounts, the delays and the noise from a drive",
    "compare": "replay several pipelines or settings on several recordings, side by side",
    "retime": "put a table's times on another computer's clock, with guaranteed bounds",
}


def add_study_commands(commands: Any) -> None:
    adders = _add_inspect, _add_calibrate, _add_compare, _add_retime
    for (name, meaning), add in zip(STUDY_COMMANDS.items(), adders, strict=True):
        add(commands.add_parser(name, help=meaning, description=f"To {meaning}."))


def _add_inspect(parser: ArgumentParser) -> None:
    add_recording(parser)
    meaning = "the shipped one to configure (default: the best that needs no other file)"
    parser.add_argument("--pipeline", metavar="NAME", help=meaning)
    add_out(parser, "inspect")


def _add_calibrate(parser: ArgumentParser) -> None:
    add_recording(parser)
    meaning = "the values to start from (default: those that 'inspect' finds)"
    parser.add_argument("--vehicle", type=Path, metavar="FILE", help=meaning)
    add_settings(parser)
    parser.add_argument(
        "--latency",
        type=within(float, 0, 3600),
        default=0.25,
        metavar="SECONDS",
        help="for the clocks: each second's quickest message took no longer (default: 0.25)",
    )
    add_out(parser, "calibrate")


def _add_compare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", type=Path, nargs="+", metavar="RECORDING", help="as for replay")
    repeated = partial(add, action="append", default=[])
    repeated("--pipeline", required=True, metavar="NAME_OR_FILE", help="may be repeated")
    meaning = "try each of these values; may be repeated, for all combinations"
    repeated("--vary", nargs="+", metavar=("STAGE.SETTING", "VALUE"), help=meaning)
    add_settings(parser)
    add("--seeds", type=within(int, 1, 1000), default=1, metavar="N", help="default: 1")
    each = partial(repeated, help="once for all recordings, or once for each")
    for flag in ("--reference", "--map", "--vehicle"):
        each(flag, type=Path, metavar="FILE")
    each("--initial-pose", type=float, nargs=3, metavar=("X", "Y", "YAW"))
    each("--datum", type=float, nargs=2, metavar=("LAT", "LON"))
    add("--align", action="store_true", help="turn and shift each track onto its reference first")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=within(int, 1, 1024), metavar="N", help="default: one per core")
    where("--cluster", metavar="ADDRESS", help="a Dask scheduler, whose workers see the same files")
    add_out(parser, "compare")


def _add_retime(parser: ArgumentParser) -> None:
    add, seconds = parser.add_argument, within(float, 0, 3600)
    add("table", type=Path, metavar="TABLE", help="a CSV file with a column t")
    meaning = "its computer's readings of a common clock: before, common, after"
    add("--clock", type=Path, required=True, metavar="FILE", help=meaning)
    meaning = "those of the computer whose time is wanted (default: the common time)"
    add("--to", type=Path, metavar="FILE", help=meaning)
    meaning = "the most that a clock gains or loses on the common one (default: 100)"
    add("--drift", type=within(float, 0, 1e5), default=100.0, metavar="PPM", help=meaning)
    add("--tick", type=seconds, default=1e-6, metavar="SECONDS", help="the clocks' step (1e-6)")
    add("--latency", type=seconds, default=0.0, metavar="SECONDS", help="how late t may be (0)")
    add("--out", type=Path, required=True, metavar="FILE", help="the new table")
