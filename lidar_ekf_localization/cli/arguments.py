"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from .options import add_out, add_recording, add_settings, within
from .study_arguments import add_study_commands

ROS_COMMANDS = ("live", "play", "nmea", "simulate")
ROS_EPILOG = "Anything after --ros-args goes to ROS."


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


def _add_pipeline_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--pipeline",
        required=True,
        metavar="NAME_OR_FILE",
        help="mcl, landmarks, slam, odometry, gnss, roads, kerbs, indoor_outdoor, bounded, "
        "traffic, a pipeline file, or a Nav2 parameter file",
    )
    add(
        "--map",
        type=Path,
        metavar="FILE",
        help="a map_server YAML file (default: the map topic), a CSV file of landmarks or kerbs, "
        "or an OpenStreetMap file",
    )
    add(
        "--initial-pose",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="where the base starts in the map, in metres and radians",
    )
    add(
        "--datum",
        type=float,
        nargs=2,
        metavar=("LAT", "LON"),
        help="the origin of the east-north map frame, in degrees (default: the first fix)",
    )
    add("--vehicle", type=Path, metavar="FILE", help="a vehicle file: wheels, IMU and antenna")
    add_settings(parser)
    add(
        "--seed",
        type=int,
        metavar="N",
        help="of the random numbers (default: the pipeline's, or 0)",
    )


def _add_baud(parser: argparse.ArgumentParser) -> None:
    baud = within(int, 50, 4e6)
    parser.add_argument("--baud", type=baud, default=115200, metavar="N", help="default: 115200")


def _add_play(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_recording(parser)
    add("--rate", type=within(float, 0.01, 1000), default=1.0, help="times real time (default: 1)")
    add(
        "--clock", action="store_true", help="publish /clock and keep the stamps, else they are now"
    )
    add(
        "--delay",
        type=within(float, 0, 3600),
        default=4.0,  # Fast DDS repeats a missed announcement after 3 s.
        metavar="SECONDS",
        help="for listeners to connect before it starts (default: 4)",
    )
    line = parser.add_mutually_exclusive_group().add_argument
    line("--serial", metavar="DEVICE", help="send the fixes to this port as NMEA, not to a topic")
    line("--pty", type=Path, metavar="LINK", help="the same to a new pseudo-terminal, linked here")
    _add_baud(parser)
    _add_wait_for(parser)
    add("--skip-frame", metavar="NAME", help="leave out the transforms from it, such as map")


def _add_wait_for(parser: argparse.ArgumentParser) -> None:
    meaning = "a stage that must be ready before it sets off; may be repeated"
    parser.add_argument("--wait-for", action="append", default=[], metavar="NODE", help=meaning)


def add_resume_folder(parser: argparse.ArgumentParser) -> None:
    meaning = "where to note the pose, to carry on from it after a crash; best in memory"
    parser.add_argument("--resume-folder", type=Path, metavar="DIR", help=meaning)


def _add_scenario(parser: argparse.ArgumentParser) -> None:
    meaning = "an AGV indoors, a car in a yard with a hall, or one in a street with kerbs"
    parser.add_argument("scenario", choices=("warehouse", "yard", "street"), help=meaning)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _add_scenario(parser)
    add("--route", action="store_true", help="drive the route until a cmd_vel comes")
    add("--clock", action="store_true", help="publish /clock from zero, else stamps are now")
    add("--rate", type=within(float, 0.01, 1000), default=1.0, help="times real time (default: 1)")
    _add_wait_for(parser)


def _add_nmea(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("device", metavar="DEVICE", help="a serial port, such as /dev/ttyUSB0")
    _add_baud(parser)
    add("--frame", default="gps", metavar="NAME", help="the antenna's frame (default: gps)")
    add(
        "--time",
        choices=("auto", "receiver", "arrival"),
        default="auto",
        help="what stamps a fix; auto: the receiver's time while the clock agrees with it",
    )


def command_parser() -> Parser:
    parser = Parser(prog="lidar-ekf", description="Localize a robot, live or from a recording.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    replay = commands.add_parser("replay", help="run a pipeline on a recording; needs no ROS")
    add_recording(replay)
    _add_pipeline_options(replay)
    replay.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    replay.add_argument(
        "--reference", type=Path, metavar="FILE", help="poses to score against: TUM, or t x y yaw"
    )
    replay.add_argument(
        "--write-bag", action="store_true", help="also write results.mcap, for RViz and Foxglove"
    )

    add_study_commands(commands)

    live = commands.add_parser(
        "live",
        help="run a pipeline on ROS 2, in one process",
        epilog=ROS_EPILOG,
    )
    _add_pipeline_options(live)
    add_resume_folder(live)
    _add_play(
        commands.add_parser(
            "play", help="play a recording onto ROS 2 in real time", epilog=ROS_EPILOG
        )
    )
    _add_nmea(
        commands.add_parser(
            "nmea", help="publish a serial GNSS receiver's fixes", epilog=ROS_EPILOG
        )
    )
    _add_simulate(
        commands.add_parser("simulate", help="run a simulated robot on ROS 2", epilog=ROS_EPILOG)
    )

    scenario = commands.add_parser("scenario", help="write a scenario's maps and Gazebo files")
    _add_scenario(scenario)
    scenario.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the files")
    scenario.add_argument("--write-bag", action="store_true", help="also a lap, as drive.mcap")

    _add_pipeline_options(commands.add_parser("view", help="print a pipeline's RViz view"))

    demo = commands.add_parser("demo", help="localize on a simulated drive")
    demo.add_argument(
        "scenario",
        nargs="?",
        choices=("warehouse", "car"),
        default="warehouse",
        help="the three lidar proposals (default), or GNSS with outages",
    )
    add_out(demo, "demo")
    demo.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")

    commands.add_parser("settings", help="list every stage's topics and settings")
    return parser
