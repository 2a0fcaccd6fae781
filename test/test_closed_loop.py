"""Each shipped pipeline steers the simulator node, with a process per stage on real DDS."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from shutil import which

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")
pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed")

from launch_support import Driver, drive, start_node, steered_plan
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from sensor_msgs.msg import NavSatFix, PointCloud2
from tf2_msgs.msg import TFMessage
from view_support import SHIPPED, subscriptions

from lidar_ekf_localization.messages import Cloud
from lidar_ekf_localization.ros.conversions import from_ros, new_message
from lidar_ekf_localization.simulation.scenarios import named_scenario

pytestmark = pytest.mark.xdist_group("simulated")
# The scenario, the seconds to drive, and the largest error in metres.
CASES = {
    "mcl": ("warehouse", 8, 0.15),
    "slam": ("warehouse", 8, 0.15),
    "odometry": ("warehouse", 8, 0.3),
    "landmarks": ("yard", 8, 0.2),
    "gnss": ("yard", 12, 1.5),
    "roads": ("street", 6, 1.5),
    "kerbs": ("street", 6, 1.5),
    "bounded": ("yard", 12, 2.5),
    "traffic": ("yard", 6, 0.5),
    "indoor_outdoor": ("yard", 24, 1.5),
}


def start_of(scenario):
    return " ".join(map(str, named_scenario(scenario).start))


def check_view(bench, pipeline):
    for topic, (kind, is_latched) in subscriptions(pipeline).items():
        (publisher,) = bench.node.get_publishers_info_by_topic(topic)
        assert publisher.topic_type == kind
        assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
        assert (publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL) == is_latched
        assert bench.heard[topic] or (pipeline, topic) == ("slam", "/map"), topic


@pytest.mark.parametrize("pipeline", SHIPPED)
def test_a_pipeline_steers_the_robot_and_feeds_its_view(bench, tmp_path, pipeline):
    (scenario, seconds, bound), is_odometry = CASES[pipeline], pipeline in ("odometry", "traffic")
    start = start_of(scenario) if is_odometry or pipeline == "slam" else ""
    plan = steered_plan(tmp_path, pipeline=pipeline, scenario=scenario, initial_pose=start)
    labels = [start_node(bench, node, tmp_path) for node in plan]
    driver = Driver(bench, scenario, is_odometry=is_odometry)
    driver.simulator = bench.processes[labels[-1]]
    for topic, (kind, is_latched) in subscriptions(pipeline).items():
        if topic not in ("/pose", "/fused_odom"):
            bench.listen(type(new_message(kind)), topic, is_latched, is_raw=True, depth=1)
    bench.listen(PointCloud2, "/vehicles")
    bench.until_ready(len(plan) - 1)
    if pipeline in ("mcl", "landmarks", "slam"):  # These need no motion.
        bench.until(lambda: driver.poses and driver.lag < 0.5, 60)
    if pipeline == "traffic":  # The walker is in view only half of the time.
        bench.until(lambda: any(cloud.width for cloud in bench.heard["/vehicles"][-1:]), 90)
    drive(seconds, driver)

    print(
        f"{pipeline}: {driver.errors().max():.3f} m at most, {len(driver.used)} of {driver.steps}"
    )
    assert len(driver.used) > 0.5 * driver.steps, bench.log()
    assert driver.errors().max() < bound
    assert driver.distance() > seconds / 2
    check_view(bench, pipeline)
    if pipeline == "indoor_outdoor":
        sources = [
            p.value for m in driver.statuses for p in m.status[0].values if p.key == "source"
        ]
        assert (sources[0], "lidar" in sources, sources[-1]) == ("gnss", True, "gnss")
    if pipeline == "traffic":
        assert max(len(from_ros(Cloud, cloud).values) for cloud in bench.heard["/vehicles"]) == 1
    assert all(array.header.stamp.sec < 1000 for array in bench.heard["/diagnostics"])
    assert bench.heard["/diagnostics"][-1].header.stamp.sec > seconds - 3
    assert bench.stop_all() == {0}
    assert "Traceback" not in bench.log()


def test_two_robots_in_two_namespaces_do_not_hear_each_other(bench, tmp_path):
    sites, drivers = {"/a": ("mcl", "warehouse"), "/b": ("landmarks", "yard")}, []
    for namespace, (pipeline, scenario) in sites.items():
        (folder := tmp_path / namespace[1:]).mkdir()
        given = {"namespace": namespace, "single_process": "true"}
        for node in steered_plan(folder, pipeline=pipeline, scenario=scenario, **given):
            node["remappings"].append(("/clock", "clock"))  # Each has a world of its own.
            label = start_node(bench, node, folder)
        drivers.append(Driver(bench, scenario, namespace))
        drivers[-1].simulator = bench.processes[label]
        bench.listen(TFMessage, f"{namespace}/tf")
    bench.until_ready(12)
    bench.until(lambda: all(driver.state == "tracking" for driver in drivers), 60)
    drive(6, *drivers)
    for namespace, driver in zip(sites, drivers, strict=True):
        assert len(driver.used) > 0.5 * driver.steps
        assert driver.errors().max() < 0.2
        edges = {e.child_frame_id for m in bench.heard[f"{namespace}/tf"] for e in m.transforms}
        assert edges == {"odom", "base_link"}
    node = bench.node  # Not the whole graph, in which other tests' killed nodes linger.
    topics = {
        topic
        for name, namespace in node.get_node_names_and_namespaces()
        if namespace in sites
        for ask in (
            node.get_publisher_names_and_types_by_node,
            node.get_subscriber_names_and_types_by_node,
        )
        for topic, _ in ask(name, namespace)
    }
    shared = {topic for topic in topics if not topic.startswith(("/a/", "/b/"))}
    assert shared == {"/diagnostics", "/parameter_events", "/rosout"}


def test_killed_nodes_resume_in_the_same_frame(bench, tmp_path):
    """The first fix is the origin here, so starting afresh would move the map."""
    plan = steered_plan(tmp_path, pipeline="gnss", scenario="yard")
    del plan[1]["parameters"][0]["datum"]
    labels = [start_node(bench, node, tmp_path) for node in plan]
    bench.listen(NavSatFix, "/datum", latched=True)
    driver, offsets = Driver(bench, "yard", is_odometry=True), []
    driver.statuses = []  # So that it steers by the truth.
    bench.listen(type(new_message("geometry_msgs/msg/PoseWithCovarianceStamped")), "/pose", depth=1)
    bench.until_ready(3)
    for _ in range(2):
        drive(5, driver)
        truth, pose = (bench.heard[t][-1].pose.pose.position for t in ("/ground_truth", "/pose"))
        offsets.append(complex(truth.x - pose.x, truth.y - pose.y))
        if len(offsets) == 1:
            driver.outlet.publish(new_message("geometry_msgs/msg/Twist"))
            for label, node in zip(labels[:2], plan, strict=False):
                bench.stop(label, signal.SIGKILL)
                start_node(bench, node, tmp_path)
            bench.spin(0.3)
            count = len(bench.heard["/pose"])
            bench.until(lambda count=count: len(bench.heard["/pose"]) > count + 10, 60)
    assert abs(offsets[1] - offsets[0]) < 2.5
    assert len({(fix.latitude, fix.longitude) for fix in bench.heard["/datum"]}) == 1
    places = [complex(m.pose.pose.position.x, m.pose.pose.position.y) for m in driver.poses]
    assert abs(np.diff(places)).max() < 3.0  # It had gone 12 m from its origin.
    assert bench.log().count("resuming after a restart") == 2


def test_a_pipeline_across_two_hosts_recovers_from_a_cut_link(tmp_path):
    isolated = ["unshare", "--user", "--map-root-user", "--net"]
    if not all(map(which, ("unshare", "nsenter", "ip"))):
        pytest.skip("it needs unshare, nsenter and ip")
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed here")
    script = Path(__file__).with_name("split_network.py")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(
        [*isolated, sys.executable, script, tmp_path],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
