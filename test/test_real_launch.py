"""The launch files under the real launch and launch_ros, wherever those are installed."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from shutil import which

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")
pytest.importorskip("launch_ros", reason="launch_ros is not installed")

from geometry_msgs.msg import PoseWithCovarianceStamped
from launch_support import Driver
from live_support import STARTUP, executable

from lidar_ekf_localization.messages import PoseEstimate
from lidar_ekf_localization.pipeline.files import PACKAGE, share_folder
from lidar_ekf_localization.ros.conversions import from_ros
from lidar_ekf_localization.stages.catalogue import KINDS
from support import room_errors

pytestmark = pytest.mark.xdist_group("simulated")
# What `ros2 launch` does.
LAUNCHER = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
service = LaunchService()
arguments = [word.split(":=") for word in sys.argv[2:]]
include = IncludeLaunchDescription(sys.argv[1], launch_arguments=arguments)
service.include_launch_description(LaunchDescription([include]))
sys.exit(service.run())
"""


@pytest.fixture
def launch(bench, tmp_path):
    """In a process group of its own, as in a terminal, and laid out as by colcon."""
    prefix, started = tmp_path / "install", []
    (index := prefix / "share/ament_index/resource_index/packages").mkdir(parents=True)
    (index / PACKAGE).touch()
    (programs := prefix / "lib" / PACKAGE).mkdir(parents=True)
    for name in ("lidar-ekf", *KINDS):
        (programs / name).symlink_to(executable(name))
    prefixes = os.pathsep.join(filter(None, (str(prefix), os.environ.get("AMENT_PREFIX_PATH"))))
    environment = os.environ | {
        "AMENT_PREFIX_PATH": prefixes,
        "ROS_LOG_DIR": str(tmp_path / "logs"),
    }

    def start(*arguments):
        file = share_folder() / "launch/localization.launch.py"
        with (tmp_path / "launch.log").open("w") as log:
            command = [sys.executable, "-u", "-c", LAUNCHER, file, *arguments]
            options = {"cwd": tmp_path, "env": environment, "start_new_session": True}
            started.append(subprocess.Popen(command, stdout=log, stderr=log, **options))
        return started[0]

    yield start
    if started and not is_gone(started[0]):
        os.killpg(started[0].pid, signal.SIGKILL)


def is_gone(process):
    try:
        os.killpg(process.pid, 0)
    except ProcessLookupError:
        return True
    return False


def check_ctrl_c(bench, process):
    scratch = set(Path("/dev/shm").glob("lidar-ekf-*"))
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(20) == 0
    assert is_gone(process)
    assert len(scratch - set(Path("/dev/shm").glob("lidar-ekf-*"))) == 1
    assert "Traceback" not in bench.log()
    assert "died" not in bench.log().partition("user interrupted")[2]


def test_a_scenario_in_a_namespace_outlives_a_crash(bench, launch):
    process = launch("scenario:=warehouse", "namespace:=agv", "use_sim_time:=true")
    driver = Driver(bench, "warehouse", "/agv")
    bench.until(lambda: driver.state == "tracking" and driver.distance() > 3, STARTUP)
    os.kill(int(re.search(r"\[mcl-\d+\]: process started with pid \[(\d+)", bench.log())[1]), 9)
    bench.until(lambda: "resuming after a restart" in bench.log(), 60)
    count = len(driver.poses)
    bench.until(lambda: len(driver.poses) > count + 40 and driver.state == "tracking", 60)
    driver.used = [from_ros(PoseEstimate, driver.poses[-5])]
    assert driver.errors().max() < 0.15
    check_ctrl_c(bench, process)


def test_a_recording_plays_into_one_process(bench, launch, room_files):
    process = launch(
        f"bag:={room_files.log}",
        f"map:={room_files.map}",
        "single_process:=true",
        "use_sim_time:=true",
        "initial_pose:=-2 0 0",
    )
    bench.listen(PoseWithCovarianceStamped, "/pose")
    bench.until(lambda: "done" in bench.log(), STARTUP)
    poses = [from_ros(PoseEstimate, message) for message in bench.heard["/pose"]]
    assert len(poses) > 0.9 * room_files.scans
    assert room_errors(poses).max() < 0.1
    check_ctrl_c(bench, process)


def test_a_bad_file_ends_it_all_instead_of_respawning(bench, launch):
    process = launch("map:=nowhere.yaml")
    assert process.wait(STARTUP) == 1
    assert bench.log().count("nowhere.yaml does not exist") == 1
    assert "Traceback" not in bench.log()
    assert is_gone(process)


def test_a_missing_rviz_starts_nothing(bench, launch):
    if which("rviz2"):
        pytest.skip("RViz is installed")
    process = launch("pipeline:=gnss", "rviz:=true")
    assert process.wait(STARTUP) == 1
    assert "rviz2 is not installed" in bench.log()
    assert is_gone(process)
