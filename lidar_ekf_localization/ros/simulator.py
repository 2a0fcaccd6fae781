"""The built-in simulator as a node, with the topics that the Gazebo bridge has."""

import math
import time
from typing import Any, NamedTuple

from geometry_msgs.msg import Twist
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ..messages import Transforms
from ..simulation.driving import Pilot
from ..simulation.robot import Robot, topics_of
from ..simulation.scenario import Scenario
from .conversions import header, ros_type, to_ros
from .quality import DEPTH, LAST_KEPT
from .readiness import Readiness
from .session import ros_session, spin_until_stopped

MOST_BEHIND = 0.1  # Seconds. With its own clock, a busy machine slows time rather than bunching it.


class Driving(NamedTuple):
    follows_route: bool
    rate: float
    has_clock: bool
    seed: int
    awaited: list[str]


class Simulator:
    def __init__(self, node: Any, scenario: Scenario, driving: Driving) -> None:
        self._driving, self._readiness = driving, Readiness(node, driving.awaited)
        Robot(scenario, 0).tick(0.0, 0.0)  # Compiles, before time starts.
        self._robot = Robot(scenario, driving.seed, 0 if driving.has_clock else time.time_ns())
        self._pilot = Pilot(scenario, loops=True) if driving.follows_route else None
        self._command, self._due = (0.0, 0.0), time.monotonic()
        self._publishers = {
            topic: node.create_publisher(ros_type(kind), topic, DEPTH)
            for topic, kind in topics_of(scenario).items()
        }
        self._clock = node.create_publisher(Clock, "/clock", 10) if driving.has_clock else None
        mounts = node.create_publisher(ros_type(Transforms), "/tf_static", LAST_KEPT)
        mounts.publish(to_ros(self._robot.static_transforms()))
        node.create_subscription(Twist, "cmd_vel", self._obey, 1)
        node.get_logger().info("the vehicle stands at {:g} {:g} {:.4f}".format(*scenario.start))

    def advance(self) -> float:
        """Returns the seconds until the next tick."""
        if time.monotonic() >= self._due:
            self._tick()
            self._due += self._robot.period / self._driving.rate
            if self._clock:
                self._due = max(self._due, time.monotonic() - MOST_BEHIND)
        return max(self._due - time.monotonic(), 0.0)

    def _obey(self, twist: Any) -> None:
        """The first command takes over from the route. Each holds until the next, as in Gazebo."""
        if math.isfinite(twist.linear.x + twist.angular.z):
            self._command, self._pilot = (twist.linear.x, twist.angular.z), None

    def _tick(self) -> None:
        robot = self._robot
        if self._pilot and self._readiness.is_ready():
            speed, curvature = self._pilot.steer(*robot.chassis.pose) or (0.0, 0.0)
            self._command = speed, speed * curvature
        messages = robot.tick(*self._command)
        if self._clock:
            self._clock.publish(Clock(clock=header(robot.stamp, "").stamp))
        for topic, message in messages:
            if self._publishers[topic].get_subscription_count():
                self._publishers[topic].publish(to_ros(message))


def simulate(scenario: Scenario, driving: Driving, ros_arguments: list[str]) -> None:
    with ros_session(ros_arguments) as cleanup:
        node = Node("simulator")
        cleanup.callback(node.destroy_node)
        spin_until_stopped([node], Simulator(node, scenario, driving).advance)
