"""The topics of a simulated robot, as ros_gz_bridge is told of them."""

from ..messages import ROS_TYPES
from .robot import TOPICS

GAZEBO_TYPES = {
    "scan": "LaserScan",
    "imu": "IMU",
    "joint_states": "Model",
    "fix": "NavSat",
    "odom": "Odometry",
    "ground_truth": "Odometry",
}


def _entry(topic: str, ros: str, gazebo: str, direction: str = "GZ_TO_ROS") -> dict[str, str]:
    return {
        "ros_topic_name": topic,
        "gz_topic_name": "/" + topic.lstrip("/"),
        "ros_type_name": ros,
        "gz_type_name": f"gz.msgs.{gazebo}",
        "direction": direction,
    }


SENSORS = [
    *(_entry(topic, ROS_TYPES[TOPICS[topic]], kind) for topic, kind in GAZEBO_TYPES.items()),
    _entry("cmd_vel", "geometry_msgs/msg/Twist", "Twist", "ROS_TO_GZ"),
]
# One way, or Gazebo withholds its own; and in a bridge apart, or scans delay it.
CLOCK = [_entry("/clock", "rosgraph_msgs/msg/Clock", "Clock")]
