"""Kinematics against the speeds of points on a rigid body."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidar_ekf_localization.odometry.joint_names import guess_wheels
from lidar_ekf_localization.odometry.vehicles import Vehicle, Wheels, bicycle_angle

TRACK, WHEELBASE = 1.5, 2.7
FOUR = Wheels(("fl", "rl"), ("fr", "rr"))
motions = given(st.floats(0.01, 0.5) | st.floats(-0.5, -0.01), st.floats(-0.3, 0.3))


def rolled(forward, curvature, x, y):
    return math.copysign(abs(forward * (1 + 1j * curvature * complex(x, y))), forward)


def four_wheels(forward, curvature):
    places = [(x, y) for y in (TRACK / 2, -TRACK / 2) for x in (WHEELBASE, 0)]
    return [rolled(forward, curvature, *place) for place in places]


@motions
def test_differential_and_skid_steer(forward, curvature):
    _, left, _, right = four_wheels(forward, curvature)
    vehicle = Vehicle("skid_steer", TRACK, 0.0)
    travel = vehicle.travel(FOUR, [left, left, right, right], None, 0.1, 0.0)
    assert travel[:2] == pytest.approx((forward, forward * curvature))


@motions
def test_a_car_with_any_of_its_encoders(forward, curvature):
    steering, car = math.atan(WHEELBASE * curvature), Vehicle("car", TRACK, WHEELBASE, 0.2)
    for wheels, sides in (
        (Wheels(left=("a",)), [0.75]),
        (Wheels(right=("a",)), [-0.75]),
        (Wheels(("a",), ("b",)), [0.75, -0.75]),
        (Wheels(drive=("a",)), [0.2]),
    ):
        readings = [rolled(forward, curvature, 0, side) for side in sides]
        travel = car.travel(wheels, readings, steering, 0.1, 0.0)
        assert travel[:2] == pytest.approx((forward, forward * curvature))


@given(st.floats(-1, 1), st.floats(-1, 1), st.sampled_from([1.4, -1.4]))
def test_a_tricycle_also_turning_on_the_spot(forward, turn, wheelbase):
    velocity = forward + 1j * turn * complex(wheelbase, 0.25)
    forklift = Vehicle("tricycle", 0.0, wheelbase, 0.25)
    travel = forklift.travel(Wheels(drive=("d",)), [abs(velocity)], np.angle(velocity), 0.1, 0.0)
    assert travel[:2] == pytest.approx((forward, turn), abs=1e-12)


@motions
def test_four_wheels_with_and_without_steering(forward, curvature):
    car = Vehicle("four_wheel", TRACK, WHEELBASE)
    for steering in (None, math.atan(WHEELBASE * curvature)):
        travel = car.travel(FOUR, four_wheels(forward, curvature), steering, 0.1, 10 * forward)
        assert travel == pytest.approx((forward, forward * curvature, False), abs=1e-9)


@pytest.mark.parametrize("wheel", range(4))
@pytest.mark.parametrize("factor", [0.0, 1.5])
def test_one_of_four_wheels_locks_or_spins(wheel, factor):
    readings = four_wheels(0.5, 0.0)
    readings[wheel] *= factor
    travel = Vehicle("four_wheel", TRACK, WHEELBASE).travel(FOUR, readings, None, 0.05, 10.0)
    assert travel == pytest.approx((0.5, 0.0, True), abs=1e-9)


@given(st.floats(-0.3, 0.3))
def test_two_steering_joints_give_the_bicycle_angle(curvature):
    angles = [np.angle(1 + 1j * curvature * complex(WHEELBASE, y)) for y in (0.75, -0.75)]
    assert bicycle_angle(angles) == pytest.approx(math.atan(WHEELBASE * curvature))


@pytest.mark.parametrize(
    ("kind", "names", "expected"),
    [
        ("differential", "left_arm wheel_right_joint wheel_left_joint left_caster_wheel", "2|1||"),
        (
            "skid_steer",
            "rear_left_wheel front_left_wheel rearRightWheel frontRightWheel",
            "10|32||",
        ),
        ("four_wheel", "FL FR RL RR steering", "02|13||4"),
        ("car", "front_left_wheel rear_left_wheel left_steer right_steer steering_wheel", "1|||23"),
        ("car", "speed steering", "||0|1"),
        ("tricycle", "traction_joint steering_joint", "||0|1"),
        ("tricycle", "left_wheel right_wheel drive_wheel steer mast", "||2|3"),
    ],
)
def test_joints_are_found_by_their_usual_names(kind, names, expected):
    names = names.split()
    roles = (tuple(names[int(digit)] for digit in role) for role in expected.split("|"))
    assert guess_wheels(kind, Wheels(), names) == Wheels(*roles)
