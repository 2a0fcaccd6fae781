"""Start a pipeline with one process per stage."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription
from lidar_ekf_localization.pipeline.launch_plan import LAUNCH_ARGUMENTS, launch_plan


def start_nodes(context):
    return [Node(**node) for node in launch_plan(context.launch_configurations)]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in LAUNCH_ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start_nodes)])
