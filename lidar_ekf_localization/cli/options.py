"""Arguments that several commands have."""

import argparse
from collections.abc import Callable
from pathlib import Path


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form STAGE.SETTING=VALUE")
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    return key.strip(), value.strip()


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        metavar="RECORDING",
        help="a rosbag2, a ROS 1 bag, a CARMEN or NMEA log, or a folder of CSV tables",
    )


def within(kind: type, low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:g} to {high:g}, not {text}")
        return value

    return number


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="STAGE.SETTING=VALUE",
        help="change a setting; may be repeated; 'lidar-ekf settings' lists them",
    )


def add_out(parser: argparse.ArgumentParser, name: str) -> None:
    default = Path("results", name)
    parser.add_argument(
        "--out", type=Path, default=default, metavar="DIR", help=f"default: {default}"
    )
