"""What RViz would subscribe to."""

import yaml

from lidar_ekf_localization.pipeline.files import share_folder

# From rviz_default_plugins' plugins_description.xml.
DISPLAY_TYPES = {
    "Map": "nav_msgs/msg/OccupancyGrid",
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "PoseArray": "geometry_msgs/msg/PoseArray",
    "PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "Odometry": "nav_msgs/msg/Odometry",
    "Path": "nav_msgs/msg/Path",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
}
SHIPPED = sorted(path.stem for path in (share_folder() / "config").glob("*.yaml"))


def subscriptions(pipeline):
    """The type of each topic of a shipped view, and whether it asks for the last message."""
    view = yaml.safe_load((share_folder() / f"rviz/{pipeline}.rviz").read_text())
    return {
        "/" + display["Topic"]["Value"]: (
            DISPLAY_TYPES[display["Class"].removeprefix("rviz_default_plugins/")],
            display["Topic"]["Durability Policy"] == "Transient Local",
        )
        for display in view["Visualization Manager"]["Displays"]
        if "Topic" in display
    }
