"""Localization with bounded errors: sets that hold the pose whenever the bounds do."""
