"""One east-north plane that touches the WGS 84 ellipsoid. It has no zones, so nothing jumps."""

import math

import numpy as np
import pymap3d

from ..arrays import Floats

ELLIPSOID = pymap3d.Ellipsoid.from_name("wgs84")
AXES = np.array((ELLIPSOID.semimajor_axis, ELLIPSOID.semimajor_axis, ELLIPSOID.semiminor_axis))
REACH = 2_000_000.0  # Metres. There the plane is foreshortened by 5 %.


class TangentPlane:
    """Heights are taken as zero, so a position depends on latitude and longitude alone."""

    def __init__(self, latitude: float, longitude: float, heading: float = 0.0) -> None:
        """`heading` turns its x axis from east towards north."""
        self.datum = (latitude, longitude)
        self._origin = _on_surface(latitude, longitude)
        c, s = math.cos(heading), math.sin(heading)
        self._axes = np.array(((c, s, 0), (-s, c, 0), (0, 0, 1))) @ _local_axes(latitude, longitude)

    def distance(self, latitude: float, longitude: float) -> float:
        """From the datum, in a straight line."""
        return math.dist(_on_surface(latitude, longitude), self._origin)

    def project(self, latitude: float, longitude: float) -> Floats:
        return self._axes[:2] @ (_on_surface(latitude, longitude) - self._origin)

    def project_all(self, points: Floats) -> Floats:
        """Rows of `earth_fixed`."""
        return (points - self._origin) @ self._axes[:2].T

    def jacobian(self, latitude: float, longitude: float) -> Floats:
        """From east and north at that place to the plane's, which differ as meridians converge."""
        return self._axes[:2] @ _local_axes(latitude, longitude)[:2].T

    def unproject(self, east: float, north: float) -> tuple[float, float]:
        """Latitude and longitude of the point of the surface that lies below."""
        point = (self._origin + east * self._axes[0] + north * self._axes[1]) / AXES
        up = self._axes[2] / AXES
        a, b, c = up @ up, point @ up, point @ point - 1.0
        x, y, z = (point - up * c / (b + math.sqrt(max(b * b - a * c, 0.0)))) / AXES  # The normal.
        return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


def earth_fixed(places: Floats) -> Floats:
    """From rows of latitude and longitude to rows x, y, z."""
    return np.column_stack(pymap3d.geodetic2ecef(*places.T, 0.0, ELLIPSOID))


def _on_surface(latitude: float, longitude: float) -> Floats:
    return np.array(pymap3d.geodetic2ecef(latitude, longitude, 0.0, ELLIPSOID))


def _local_axes(latitude: float, longitude: float) -> Floats:
    """Rows east, north and up, in earth-fixed coordinates."""
    sin_lat, cos_lat = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    sin_lon, cos_lon = math.sin(math.radians(longitude)), math.cos(math.radians(longitude))
    return np.array(
        (
            (-sin_lon, cos_lon, 0.0),
            (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
            (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
        )
    )
