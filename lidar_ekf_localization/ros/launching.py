"""Launch plans as launch descriptions."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from ..cli.outcome import BAD_INPUT
from ..pipeline.files import PACKAGE
from ..pipeline.launch_plan import Plan

MEMORY = "/dev/shm"


def description(
    arguments: Mapping[str, tuple[str, str]],
    actions: Callable[[Mapping[str, str], Path], list[Any]],
) -> Any:
    """`actions` gets the arguments' values, and a folder that lasts as long as the launch."""

    def start(context: Any) -> list[Any]:
        parent = MEMORY if os.access(MEMORY, os.W_OK) else None
        scratch = Path(tempfile.mkdtemp(prefix="lidar-ekf-", dir=parent))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        return actions(context.launch_configurations, scratch)

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def nodes(plan: Plan) -> list[Any]:
    return [Node(**n, on_exit=_give_up if n["package"] == PACKAGE else None) for n in plan]


def _give_up(event: Any, _: Any) -> Any:
    """Starting again would not mend a bad file or setting."""
    is_hopeless = event.returncode == BAD_INPUT
    return Shutdown(reason=f"{event.process_name} refused its input") if is_hopeless else None
