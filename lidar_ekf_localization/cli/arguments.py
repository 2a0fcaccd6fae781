"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a similar flag is added.
        super().__init__(**{"allow_abbrev": False, **options})
        # argparse takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def split_ros_arguments(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and those from each --ros-args to the next -- or to the end."""
    ours: list[str] = []
    ros: list[str] = []
    target = ours
    for argument in arguments:
        if argument == "--ros-args":
            target = ros
        target.append(argument)
        if argument == "--":
            target = ours
    return ours, ros


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form STAGE.SETTING=VALUE")
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    return key.strip(), value.strip()


def _add_pipeline_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--pipeline", required=True, metavar="NAME_OR_FILE", help="mcl, or a pipeline file")
    add("--map", type=Path, metavar="FILE", help="a map_server YAML file (default: the map topic)")
    add(
        "--initial-pose",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="where the base starts in the map, in metres and radians",
    )
    add(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="STAGE.SETTING=VALUE",
        help="change a setting; may be repeated; 'lidar-ekf settings' lists them",
    )
    add(
        "--seed",
        type=int,
        metavar="N",
        help="of the random numbers (default: the pipeline's, or 0)",
    )


def command_parser() -> Parser:
    parser = Parser(prog="lidar-ekf", description="Localize a robot, live or from a recording.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    replay = commands.add_parser("replay", help="run a pipeline on a recording; needs no ROS")
    replay.add_argument(
        "recording", type=Path, metavar="RECORDING", help="a rosbag2, a ROS 1 bag or a CARMEN log"
    )
    _add_pipeline_options(replay)
    replay.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    replay.add_argument(
        "--reference", type=Path, metavar="FILE", help="poses to score against: TUM, or t x y yaw"
    )

    live = commands.add_parser(
        "live",
        help="run a pipeline on ROS 2, in one process",
        epilog="Anything after --ros-args goes to ROS.",
    )
    _add_pipeline_options(live)

    demo = commands.add_parser("demo", help="compare the three proposals in a simulated warehouse")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("results/demo"),
        metavar="DIR",
        help="default: results/demo",
    )
    demo.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")

    commands.add_parser("settings", help="list every stage's topics and settings")
    return parser
