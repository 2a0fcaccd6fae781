"""Localization on a known map of points, circles and walls."""
