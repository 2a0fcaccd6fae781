import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lidar_ekf_localization.errors import InputError
from lidar_ekf_localization.evaluation.estimates import COLUMNS
from lidar_ekf_localization.evaluation.latency import LatencyHistogram
from lidar_ekf_localization.evaluation.metrics import compare
from lidar_ekf_localization.evaluation.reference import Trajectory, read_reference


def path_at(times):
    return np.column_stack((times, 0 * times, (0.5 * times + math.pi) % math.tau - math.pi))


def write_estimates(tmp_path, times, offsets, variances=(1, 0, 1, 1)):
    table = np.column_stack((times, path_at(times) + offsets, np.tile(variances, (len(times), 1))))
    np.savetxt(
        tmp_path / "e.csv", table, "%.9f," * 8 + "tracking", header=",".join(COLUMNS), comments=""
    )
    return tmp_path / "e.csv"


@pytest.mark.parametrize(
    "text",
    [
        "# t x y yaw\n1.5 2 3 0.5\n",
        "7 1.5 2 3 0.5\n",
        f"1.5 2 3 0 0 0 {math.sin(0.25)} {math.cos(0.25)}",
        "1.5,2,3,0.5\n",
        "Drive 4\n\n X (m) ;Y;Time;Theta;note\r\n2;3;1,5;0,5;ok\r\n",
        "t\tx\ty\tyaw\n1.5\t2\t3\t0.5\n",
    ],
)
def test_reference_layouts(tmp_path, text):
    (tmp_path / "r").write_text(text)
    reference = read_reference(tmp_path / "r")
    assert_allclose((*reference.times, *reference.poses[0]), (1.5, 2, 3, 0.5))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no poses"),
        ("1 2\n", "2 columns"),
        ("1 2 3 4\n1 2 x 4\n", "line 2: 'y' must be a number"),
        ("1 2 3 4\n2 2 3", "line 2: 'yaw' must be a number"),
        ("t,x,y\nn/a,2,3\n", "line 2: 't' must be a number"),
        ("n/a 2 3 4\n", "line 1: 't' must be a number"),
        ("t,x,yaw\n", "no column 'y'"),
        ("t,x,y,yaw (deg)\n", "must be in rad"),
    ],
)
def test_bad_references(tmp_path, text, cause):
    (tmp_path / "r").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_reference(tmp_path / "r")


@pytest.mark.parametrize(
    ("times", "poses"),
    [
        (np.arange(0, 2500, 3.0), 834),  # Some of the scans' own stamps.
        (np.arange(0.03, 2499, 0.7), 3570),  # Sparser than the scans.
        (np.arange(-0.013, 2501, 0.04), 24999),  # Denser.
    ],
)
def test_errors_at_any_reference_rate(tmp_path, times, poses):
    estimates = write_estimates(tmp_path, np.arange(25_000) / 10, (0.3, 0.4, 0.1))
    statistics = compare(estimates, Trajectory("r", times, path_at(times))).statistics()
    assert statistics["poses"] == poses
    assert_allclose(
        [statistics[key] for key in ("rmse_m", "max_m", "yaw_rmse_rad")], (0.5, 0.5, 0.1), atol=1e-6
    )


def test_true_gaussian_errors_fall_inside_the_ellipse_95_percent_of_the_time(tmp_path, random):
    times = np.arange(20_000) / 10
    offsets = random.multivariate_normal(
        np.zeros(3), ((4, 1.5, 0), (1.5, 1, 0), (0, 0, 0.01)), len(times)
    )
    estimates = write_estimates(tmp_path, times, offsets, (4, 1.5, 1, 0.01))
    errors = compare(estimates, Trajectory("r", times, path_at(times)))
    assert errors.statistics()["inside_95_ellipse"] == pytest.approx(0.95, abs=0.005)


def test_rows_from_before_the_first_estimate_are_not_scored(tmp_path):
    times = np.arange(10.0)
    estimates = write_estimates(tmp_path, times, 0)
    lines = estimates.read_text().splitlines()
    estimates.write_text("\n".join([lines[0], "0,50,50,0,1e6,0,1e6,9,initializing", *lines[2:]]))
    statistics = compare(estimates, Trajectory("r", times, path_at(times))).statistics()
    assert (statistics["poses"], statistics["max_m"]) == (9, 0)


def test_a_reference_on_another_clock_is_refused(tmp_path):
    times = np.arange(10.0)
    with pytest.raises(InputError, match="no time in common"):
        compare(write_estimates(tmp_path, times, 0), Trajectory("r", times + 1e3, path_at(times)))


def test_latency_statistics_match_numpy(random):
    seconds, histogram = random.lognormal(-7, 0.5, 5000), LatencyHistogram()
    for value in seconds:
        histogram.add(value / 2, 0)
        histogram.add(value / 2, 1)
    expected = 1e3 * np.array((seconds.mean(), *np.percentile(seconds, (50, 99, 100))))
    assert_allclose(list(histogram.statistics().values()), expected, rtol=0.02)
