"""A vehicle's geometry, mounts, delays and noise, from a drive."""
