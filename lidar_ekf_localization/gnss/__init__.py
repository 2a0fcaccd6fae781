"""Position from satellite fixes and odometry."""
