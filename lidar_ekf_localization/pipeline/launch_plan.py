"""The nodes that `ros2 launch` starts for a pipeline."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .files import PACKAGE, load_pipeline, share_folder, stage_parameters

# Name: (default, description).
LAUNCH_ARGUMENTS = {
    "pipeline": ("mcl", "A shipped pipeline, or a pipeline file"),
    "map": ("", "A map_server YAML file; empty takes the map topic"),
    "initial_pose": ("", "'X Y YAW'; empty waits for initialpose"),
    "datum": ("", "'LATITUDE LONGITUDE' of the map frame's origin; empty takes the first fix"),
    "vehicle": ("", "A vehicle file"),
    "use_sim_time": ("false", "Follow /clock"),
    "rviz": ("false", "Also start RViz"),
}


def launch_plan(arguments: Mapping[str, str]) -> list[dict[str, Any]]:
    """Keyword arguments for one launch_ros Node each. Bad settings fail here, before any starts."""
    given = {name: arguments.get(name, default) for name, (default, _) in LAUNCH_ARGUMENTS.items()}
    pipeline = load_pipeline(
        given["pipeline"],
        map_file=given["map"] or None,
        initial_pose=given["initial_pose"] or None,
        datum=given["datum"] or None,
        vehicle=given["vehicle"],
    )
    clock = {"use_sim_time": _flag("use_sim_time", given)}
    nodes: list[dict[str, Any]] = [
        {
            "package": PACKAGE,
            "executable": stage.kind,
            "name": stage.name,
            "arguments": ["--seed", str(pipeline.seed)],
            "parameters": [stage_parameters(stage) | clock],
            "output": "screen",
        }
        for stage in pipeline.stages
    ]
    if _flag("rviz", given):
        view = ["-d", str(share_folder() / "rviz" / "mcl.rviz")]
        nodes.append(
            {"package": "rviz2", "executable": "rviz2", "arguments": view, "parameters": [clock]}
        )
    return nodes


def _flag(name: str, given: Mapping[str, str]) -> bool:
    if given[name].lower() not in ("true", "false"):
        raise InputError(f"{name} must be true or false, not {given[name]!r}")
    return given[name].lower() == "true"
