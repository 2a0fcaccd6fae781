"""A simulated robot, with its truth."""
