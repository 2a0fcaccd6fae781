"""A scenario as data. The map and the sensors' world both derive from it, so they agree."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..messages import OccupancyGrid

Point = tuple[float, float]


@dataclass(frozen=True)
class Lidar:
    """Defaults are the SICK microScan3 of Zeghmi (2020), table 6."""

    field_of_view: float = math.radians(270.0)
    step: float = math.radians(0.25)
    rate: float = 20.0
    max_range: float = 20.0
    range_noise: float = 0.01
    mount: tuple[float, float, float] = (0.84, 0.0, 0.0)  # At the front of the 1.68 m chassis.


@dataclass(frozen=True)
class Vehicle:
    """A differential AGV. Size and limits are those of Zeghmi (2020); the wheel errors are ours."""

    track: float = 0.66
    max_speed: float = 1.5
    max_yaw_rate: float = 0.5
    max_acceleration: float = 0.6
    odometry_rate: float = 50.0
    wheel_scales: tuple[float, float] = (1.004, 1.009)  # Believed over true radius: left, right.
    track_scale: float = 0.98
    wheel_noise: float = 0.01  # Metres after one metre.


@dataclass(frozen=True)
class Slip:
    """A slippery patch, on which the wheels turn this much more than they advance."""

    centre: Point
    radius: float
    left: float
    right: float


@dataclass(frozen=True)
class Mover:
    """A round obstacle that is not on the map, going back and forth between two points."""

    start: Point
    end: Point
    speed: float
    radius: float

    def position(self, times: Floats) -> Floats:
        laps = times * self.speed / math.dist(self.start, self.end)
        share = 1.0 - abs(laps % 2.0 - 1.0)
        return np.array(self.start) + share[..., None] * np.subtract(self.end, self.start)


@dataclass(frozen=True)
class Scenario:
    name: str
    outline: tuple[Point, ...]  # The outer wall, as a polygon.
    obstacles: tuple[tuple[Point, ...], ...]  # Solid polygons inside it.
    route: tuple[Point, ...]
    slips: tuple[Slip, ...] = ()
    movers: tuple[Mover, ...] = ()
    vehicle: Vehicle = Vehicle()
    lidar: Lidar = Lidar()

    def walls(self) -> Floats:
        """Rows (x1, y1, x2, y2)."""
        polygons = [np.array(polygon) for polygon in (self.outline, *self.obstacles)]
        return np.vstack([np.hstack((each, np.roll(each, -1, axis=0))) for each in polygons])

    def rotated(self, angle: float) -> "Scenario":
        """The same site, turned against the axes of the map as a surveyed building often is."""
        c, s = math.cos(angle), math.sin(angle)

        def turn(point: Point) -> Point:
            return c * point[0] - s * point[1], s * point[0] + c * point[1]

        return replace(
            self,
            outline=tuple(map(turn, self.outline)),
            obstacles=tuple(tuple(map(turn, polygon)) for polygon in self.obstacles),
            route=tuple(map(turn, self.route)),
            slips=tuple(replace(slip, centre=turn(slip.centre)) for slip in self.slips),
            movers=tuple(replace(m, start=turn(m.start), end=turn(m.end)) for m in self.movers),
        )

    def grid(self, resolution: float = 0.05) -> OccupancyGrid:
        """Occupied where a wall passes, free on the floor, unknown elsewhere."""
        from PIL import Image, ImageDraw

        corner = np.floor(np.min(self.outline, axis=0)) - 1.0
        width, height = np.ceil((np.max(self.outline, axis=0) + 1.0 - corner) / resolution)
        floor = Image.new("1", (int(width), int(height)))
        for polygon in (self.outline, *self.obstacles):
            pixels = (np.array(polygon) - corner) // resolution
            ImageDraw.Draw(floor).polygon(pixels.ravel().tolist(), fill=polygon is self.outline)
        cells = np.where(np.asarray(floor), 0, -1).astype(np.int8)
        for wall in self.walls():
            count = math.ceil(4 * math.dist(wall[:2], wall[2:]) / resolution) + 1
            along = ((np.linspace(wall[:2], wall[2:], count) - corner) // resolution).astype(int)
            cells[along[:, 1], along[:, 0]] = 100
        return OccupancyGrid("map", resolution, np.array((*corner, 0.0)), cells)
