"""Where the wheels say the robot is, and how far to believe them."""
