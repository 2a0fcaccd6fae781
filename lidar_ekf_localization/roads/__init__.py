"""Which road the vehicle is on, what that says of its pose, and what lies ahead."""
