"""Small worlds and files that several tests share."""

import csv
import math
from functools import cache
from types import SimpleNamespace

import numpy as np
from PIL import Image

from benchmarks.common import outputs_by_port
from lidar_ekf_localization.geometry.spatial import IDENTITY
from lidar_ekf_localization.messages import LaserScan, Odometry
from lidar_ekf_localization.pipeline.files import load_pipeline
from lidar_ekf_localization.pipeline.graph import Graph
from lidar_ekf_localization.scan.projection import scan_points
from lidar_ekf_localization.simulation.raycast import cast_rays
from lidar_ekf_localization.simulation.recording import SimulatedDrive
from lidar_ekf_localization.simulation.scenario import Lidar, Scenario

ROOM = Scenario(
    name="room",
    outline=((-4.02, -3.03), (8.01, -3.03), (8.01, 2.02), (5.03, 5.01), (-4.02, 5.01)),
    obstacles=(
        ((1.01, 1.52), (2.52, 1.52), (2.52, 2.33), (1.01, 2.33)),
        ((-2.52, -2.02), (-1.61, -2.02), (-1.61, -1.43), (-2.52, -1.43)),
    ),
    route=((-2.0, 0.0), (5.0, 0.0), (5.0, 3.0)),
    lidar=Lidar(math.pi, math.radians(1.0), rate=10.0, mount=(0.3, 0.0, 0.0)),
)
CORRIDOR = Scenario("corridor", ((-60, -1.2), (60, -1.2), (60, 1.2), (-60, 1.2)), (), ())


def scan_of(scenario, pose, random=None, noise=0.01, discs=(), beams=720):
    """A full turn of a lidar at `pose`."""
    angles = np.linspace(-math.pi, math.pi, beams, endpoint=False)
    rays = np.column_stack((np.full(beams, pose[0]), np.full(beams, pose[1]), pose[2] + angles))
    ranges = cast_rays(rays, scenario.walls().astype(float), np.array(discs, float).reshape(-1, 3))
    if random:
        ranges += noise * random.standard_normal(beams)
    return LaserScan(0, "laser", -math.pi, math.tau / beams, 0.0, 0.05, 20.0, ranges.astype("f4"))


def points_of(*arguments, **options):
    scan = scan_of(*arguments, **options)
    return scan_points(scan, IDENTITY, np.zeros(3), 0.0, 100.0).astype(float)


@cache
def room_drive():
    """The drive, and its messages by topic in order."""
    drive = SimulatedDrive(ROOM)
    return drive, tuple(drive.messages(drive.topics))


def run_stages(messages, start=(-2.0, 0.0, 0.0), settings=None):
    """The shipped pipeline on (topic, message) pairs: its outputs by port, and its drops."""
    pipeline = load_pipeline("mcl", initial_pose=start, settings=settings)
    graph = Graph(pipeline.stages, 0)
    outputs = outputs_by_port(graph, messages)
    drops = {name: dict(stage.drops.counts) for name, stage in graph.stages.items()}
    return SimpleNamespace(**outputs, drops=drops)


def room_errors(estimates):
    truth = room_drive()[0].truth
    at = np.array([estimate.stamp for estimate in estimates]) / 1e9
    true = np.column_stack([np.interp(at, truth.times, axis) for axis in truth.poses.T[:2]])
    return np.hypot(*(np.array([estimate.pose[:2] for estimate in estimates]) - true).T)


def write_map(grid, path):
    shades = np.select([grid.cells == 100, grid.cells == 0], [0, 254], 205).astype(np.uint8)
    Image.fromarray(shades[::-1]).save(path.with_suffix(".pgm"))
    path.write_text(
        f"image: {path.stem}.pgm\nresolution: {grid.resolution}\norigin: {grid.origin.tolist()}\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return path


def write_room(folder):
    drive, messages = room_drive()
    odometry = {m.stamp: m.pose for _, m in messages if isinstance(m, Odometry)}
    lines = ["# A simulated room\n"]
    for scan in (m for _, m in messages if isinstance(m, LaserScan)):
        x, y, yaw = odometry[scan.stamp]
        ahead = ROOM.lidar.mount[0]
        poses = (x + ahead * math.cos(yaw), y + ahead * math.sin(yaw), yaw, x, y, yaw)
        numbers = " ".join(f"{value:.4f}" for value in (*np.minimum(scan.ranges, 81.0), *poses))
        lines.append(f"FLASER {len(scan.ranges)} {numbers} {scan.stamp / 1e9:.3f} host 0\n")
    (folder / "room.clf").write_text("".join(lines))
    np.savetxt(folder / "truth.txt", np.column_stack((drive.truth.times, drive.truth.poses)))
    return SimpleNamespace(
        log=folder / "room.clf",
        map=write_map(ROOM.grid(), folder / "room.yaml"),
        reference=folder / "truth.txt",
        start=(-2.0, 0.0, 0.0),
        scans=len(lines) - 1,
    )


def read_rows(folder):
    with (folder / "estimates.csv").open() as file:
        return list(csv.DictReader(file))


def numeric_jacobian(function, at, step=1e-6):
    steps = step * np.eye(len(at))
    return np.column_stack([(function(at + d) - function(at - d)) / (2 * step) for d in steps])
