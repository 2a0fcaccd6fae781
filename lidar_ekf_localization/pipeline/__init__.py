"""Pipeline files, and running them without ROS."""
