"""The ROS 2 host. No other folder imports ROS."""
