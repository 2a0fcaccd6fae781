import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lidar_ekf_localization.geometry.planar import wrap
from lidar_ekf_localization.scan.segments import SEGMENT_FIELDS, extract_segments, fit_line
from lidar_ekf_localization.simulation.scenario import Scenario
from support import points_of

BOX = Scenario("box", ((-2, -1.5), (3, -1.5), (3, 2.5), (-2, 2.5)), (), ())


def segments_of(points, noise=0.01):
    rows = extract_segments(points, noise, 0.06, 4, 0.15)
    return [dict(zip(SEGMENT_FIELDS, row, strict=True)) for row in rows]


def wall(random, noise, angles):
    """The wall x = 2, seen from the origin."""
    ranges = 2.0 / np.cos(angles) + noise * random.standard_normal(len(angles))
    return np.column_stack(
        (ranges * np.cos(angles), ranges * np.sin(angles), np.zeros((len(angles), 3)))
    )


def test_the_fit_is_the_principal_axis(random):
    points = wall(random, 0.05, np.linspace(-0.3, 0.8, 40))
    x, y, direction, along, across = fit_line(points, 5, 34)
    part = points[5:35, :2]
    _, values, axes = np.linalg.svd(part - part.mean(axis=0))
    assert_allclose((x, y, along, across), (*part.mean(axis=0), *values**2))
    assert abs(axes[0] @ (math.cos(direction), math.sin(direction))) == pytest.approx(1)


def test_a_box_gives_its_walls_with_normals_pointing_away(random):
    found = segments_of(points_of(BOX, (0.0, 0.0, 0.0), random))
    # The sweep starts and ends on the wall behind, which therefore comes in two pieces.
    expected = [(math.pi, 2), (-math.pi / 2, 1.5), (0, 3), (math.pi / 2, 2.5), (math.pi, 2)]
    assert len(found) == len(expected)
    for segment, (alpha, distance) in zip(found, expected, strict=True):
        assert abs(wrap(segment["alpha"] - alpha)) < 0.01
        assert segment["x"] * math.cos(alpha) + segment["y"] * math.sin(alpha) == pytest.approx(
            distance, abs=0.005
        )
    assert_allclose([found[2][key] for key in SEGMENT_FIELDS[7:11]], (3, -1.5, 3, 2.5), atol=0.08)


def test_a_few_missing_returns_are_bridged_but_a_doorway_is_not(random):
    points = wall(random, 0.005, np.radians(np.arange(-30, 30, 0.5)))
    assert len(segments_of(np.delete(points, range(50, 53), axis=0))) == 1
    assert len(segments_of(np.delete(points, range(40, 80), axis=0))) == 2


@pytest.mark.parametrize("stated_noise", [0.01, 0.008])
def test_the_covariance_matches_monte_carlo(random, stated_noise):
    angles = np.radians(np.arange(5, 60, 1.0))  # To one side, so that the two errors correlate.
    found = [s for _ in range(1500) for s in segments_of(wall(random, 0.01, angles), stated_noise)]
    assert len(found) < 1510
    observed = np.cov([[s["x"] - 2.0 for s in found], [s["alpha"] for s in found]])
    claimed = [np.mean([s[key] for s in found]) for key in SEGMENT_FIELDS[4:7]]
    assert_allclose(claimed[::2], observed.diagonal(), rtol=0.2)
    correlation = observed[0, 1] / math.sqrt(observed[0, 0] * observed[1, 1])
    assert claimed[1] / math.sqrt(claimed[0] * claimed[2]) == pytest.approx(correlation, abs=0.08)
    assert abs(correlation) > 0.15


def test_degenerate_scans_give_no_segments():
    for points in (np.empty((0, 5)), np.tile((1.0, 0, 0, 0, 0), (30, 1)), np.zeros((30, 5))):
        assert segments_of(points) == []
