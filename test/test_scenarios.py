"""The stepwise simulator, and the files that derive from a scenario."""

import math
import subprocess
from shutil import which
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from lidar_ekf_localization.cli.main import main
from lidar_ekf_localization.maps.grid import occupied_cells
from lidar_ekf_localization.maps.map_server import load_map
from lidar_ekf_localization.messages import ROS_TYPES
from lidar_ekf_localization.simulation.raycast import cast_rays
from lidar_ekf_localization.simulation.robot import Robot, topics_of
from lidar_ekf_localization.simulation.scenario import sides_of
from lidar_ekf_localization.simulation.scenarios import SCENARIOS, named_scenario

PARSER = """
#include <iostream>
#include <sdf/sdf.hh>
int main(int, char **arguments) {
  sdf::Root root;
  auto errors = root.Load(arguments[1]);
  for (auto &error : errors) std::cerr << error << std::endl;
  if (errors.empty()) std::cout << root.Element()->ToString("");
  return !errors.empty();
}
"""


@pytest.fixture(scope="module", params=SCENARIOS)
def exported(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    assert main(["scenario", request.param, "--out", str(folder)]) == 0
    return named_scenario(request.param), folder


@pytest.fixture(scope="module")
def parsed(tmp_path_factory):
    """A file as sdformat reads it."""
    listed = (
        subprocess.run(["pkg-config", "--list-all"], capture_output=True, text=True).stdout
        if which("pkg-config") and which("c++")
        else ""
    )
    names = [line.split()[0] for line in listed.splitlines() if line.startswith("sdformat")]
    if not names:
        pytest.skip("sdformat's headers are not installed")
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", names[0]], text=True)
    program = tmp_path_factory.mktemp("sdformat") / "parse"
    command = ["c++", "-std=c++17", "-x", "c++", "-", "-o", program, *flags.split()]
    subprocess.run(command, input=PARSER, text=True, check=True)

    def parse(path):
        result = subprocess.run([program, path], capture_output=True, text=True)
        complaints = [line for line in result.stderr.splitlines() if line.strip()]
        assert result.returncode == 0, result.stderr
        assert all("gz_frame_id" in line for line in complaints), result.stderr
        return ElementTree.fromstring(result.stdout)

    return parse


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def test_check_urdf_takes_the_robot(exported):
    if not which("check_urdf"):
        pytest.skip("check_urdf is not installed")
    output = subprocess.check_output(["check_urdf", exported[1] / "robot.urdf"], text=True)
    assert "root Link: base_link" in output


def test_sdformat_finds_the_sensors_where_tf_has_them(exported, parsed):
    scenario, folder = exported
    model = parsed(folder / "robot.urdf")
    sensors = {
        s.findtext("gz_frame_id"): s for s in model.findall(".//link[@name='base_link']/sensor")
    }
    for link in Robot(scenario, 0).static_transforms().transforms:
        assert_allclose(numbers(sensors[link.child], "pose")[:3], link.translation, atol=1e-6)
    joints = {joint.get("name") for joint in model.iter("joint")}
    driven = {e.text for plugin in model.iter("plugin") for e in plugin if e.tag.endswith("_joint")}
    assert driven == set(scenario.vehicle.wheel_joints) <= joints


def test_a_lidar_sees_the_same_in_gazebo_s_world(exported, parsed, random):
    scenario, folder = exported
    walls, discs = [], []
    for visual in parsed(folder / "world.sdf").iter("visual"):
        x, y, z, _, _, yaw = numbers(visual, "pose")
        if visual.find("geometry/box") is not None:
            length, width, height = numbers(visual, "geometry/box/size")
            if z + height / 2 < scenario.vehicle.height:
                continue  # A pavement.
            corners = np.array((1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j)) / 2
            corners = (
                x + 1j * y + np.exp(1j * yaw) * (corners.real * length + 1j * corners.imag * width)
            )
            walls.append(np.column_stack((corners, np.roll(corners, 1))).view(float))
        elif visual.find("geometry/cylinder") is not None:
            discs.append((x, y, *numbers(visual, "geometry/cylinder/radius")))
    rays = np.column_stack((np.resize(scenario.route, (1200, 2)), random.uniform(-4, 4, 1200)))
    theirs = cast_rays(rays, np.vstack(walls), np.reshape(discs, (-1, 3)).astype(float))
    solid = np.vstack((scenario.walls(), sides_of(scenario.parked)))
    assert_allclose(theirs, cast_rays(rays, solid, scenario.pole_table), atol=0.01)
    ours = cast_rays(rays, scenario.walls(), scenario.pole_table)

    grid = load_map(folder / "map.yaml")
    hits = rays[:, :2] + ours[:, None] * np.column_stack((np.cos(rays[:, 2]), np.sin(rays[:, 2])))
    cells = ((hits - grid.origin[:2]) // grid.resolution).astype(int)[:, ::-1]
    cells = cells[((cells >= 0) & (cells < grid.cells.shape)).all(axis=1)]
    assert occupied_cells(grid)[tuple(cells.T)].mean() > 0.95


def test_the_bridge_has_the_simulator_s_topics_and_the_robot_s(exported):
    entries = yaml.safe_load((exported[1] / "bridge.yaml").read_text())
    bridged = {
        e["ros_topic_name"]: e["ros_type_name"] for e in entries if e["direction"] == "GZ_TO_ROS"
    }
    topics = topics_of(exported[0]).items()
    assert bridged == {topic: ROS_TYPES[kind] for topic, kind in topics if topic != "detections"}
    robot = ElementTree.parse(exported[1] / "robot.urdf")
    named = {element.text for element in robot.iter() if element.tag.endswith("topic")}
    assert named == {entry["gz_topic_name"] for entry in entries}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_sensors_agree_with_the_path(name):
    scenario = named_scenario(name)
    robot, vehicle = Robot(scenario, 0), scenario.vehicle
    ticks = [dict(robot.tick(1.0, 0.15)) for _ in range(250)]
    turn = robot.chassis.pose[2] - scenario.start[2]
    assert turn == pytest.approx(0.7, abs=0.06)
    gyro = sum(tick["imu"].rates[2] - vehicle.gyro_bias for tick in ticks) * robot.period
    left, right = np.multiply(ticks[-1]["joint_states"].positions[:2], vehicle.wheel_radius)
    assert gyro == pytest.approx(turn, abs=0.01)
    assert (right - left) / vehicle.track == pytest.approx(turn, abs=0.12)
    travelled = math.dist(scenario.start[:2], robot.chassis.pose[:2])
    assert math.hypot(*ticks[-1]["odom"].pose[:2]) == pytest.approx(travelled, rel=0.02)
    assert sum("scan" in tick for tick in ticks) == 5 * scenario.lidar.rate
    assert {tick["fix"].status for tick in ticks if "fix" in tick} == {-(name == "warehouse")}


def test_the_robot_stops_at_a_wall_and_a_car_cannot_turn_on_the_spot():
    agv, car = (Robot(named_scenario(name), 0).chassis for name in ("warehouse", "yard"))
    for _ in range(1000):
        agv.move(9.0, 0.0, 0.02)
        car.move(0.0, 1.0, 0.02)
    assert agv.speed == pytest.approx(0, abs=0.01)
    assert 17.5 < agv.pose[1] < 18.6  # The stock is at 19.3.
    assert car.pose == named_scenario("yard").start
