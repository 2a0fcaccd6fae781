"""AMCL's parameters, and the saved pose."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lidar_ekf_localization import replay
from lidar_ekf_localization.errors import InputError
from lidar_ekf_localization.maps.saved_pose import read_saved_pose, write_saved_pose
from lidar_ekf_localization.messages import PoseEstimate
from lidar_ekf_localization.pipeline.amcl_parameters import DECLARED, amcl_pipeline, unused
from lidar_ekf_localization.pipeline.files import load_pipeline

SAMPLE = Path(__file__).parent / "formats/saved_pose_v1.yaml"


def settings(stage, **given):
    return amcl_pipeline(given, Path()).stage(stage).settings


def test_the_page_gives_every_parameter_its_fate():
    page = (Path(__file__).parents[1] / "docs/amcl.md").read_text()
    listed = {
        name: fate.lower()
        for fate, section in re.findall(r"### (\w+)\n(.*?)(?=\n##)", page + "\n##", re.S)
        for cell in re.findall(r"^\| (`.*?) \|", section, re.M)
        for name in re.findall("`(.*?)`", cell)
    }
    assert listed == {name: entry.meaning for name, entry in DECLARED.items()}


def test_amcls_default_noise_is_ours_and_an_omnidirectional_base_counts_alpha5():
    ours = load_pipeline("mcl").stage("scan_frontend").settings.translation_noise_from_translation
    noises = [
        settings("scan_frontend", **given).translation_noise_from_translation
        for given in (
            {"alpha5": 0.8},
            {"alpha5": 0.8, "robot_model_type": "nav2_amcl::OmniMotionModel"},
            {"alpha3": 0},
        )
    ]
    assert_allclose(noises, (ours, 2 * ours, ours / 2))


def test_amcls_ways_of_saying_no_limit_and_its_corrections():
    assert settings("scan_frontend", laser_max_range=-1).max_range == 1000
    assert settings("mcl", min_particles=3000, max_particles=100).max_particles == 3000
    assert not settings("mcl", save_pose_rate=-1).pose_file
    assert not settings("mcl", initialize_at_saved_pose=True, set_initial_pose=True).resume
    assert unused({"z_hit": 1, "alpha1": 1, "mcl.recovery": False, "novel": 1}) == [
        "novel",
        "z_hit",
    ]


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1, "much"])
def test_a_bad_value_is_refused_by_its_amcl_name(value):
    with pytest.raises(InputError, match="alpha2 must be"):
        settings("mcl", alpha2=value)


def test_real_parameter_files_are_pipelines(indoor):
    beluga = load_pipeline(indoor / "params/beluga_amcl.yaml")
    assert beluga.stage("mcl").settings.initial_pose == (0, 2, 0)
    for name in ("nav2_params", "turtlebot3_humble_burger"):
        frontend = load_pipeline(indoor / f"params/{name}.yaml").stage("scan_frontend")
        assert frontend.settings.base_frame == "base_footprint"


def test_replay_takes_a_nav2_file_and_leaves_the_saved_pose_alone(room_files, tmp_path):
    (tmp_path / "nav2.yaml").write_text(
        "agv1:\n  amcl:\n    ros__parameters:\n      base_frame_id: base_link\n"
        "      saved_pose_filepath: pose\n      initial_pose: {x: -2}\n"
        "      set_initial_pose: true\n"
        "map_server:\n  ros__parameters: {yaml_filename: ''}\n"
    )
    arguments = {"map": room_files.map, "reference": room_files.reference, "out": tmp_path / "out"}
    assert (
        replay(room_files.log, pipeline=tmp_path / "nav2.yaml", **arguments)["errors"]["max_m"]
        < 0.08
    )
    assert not (tmp_path / "pose").exists()


def test_a_saved_pose_of_version_1_and_amcls_own_open(tmp_path):
    frame, pose = read_saved_pose(SAMPLE)
    assert (frame, *pose) == ("map", 1.5, -2.25, 3.0)
    write_saved_pose(tmp_path / "new/pose", PoseEstimate(12_500_000_000, frame, pose, np.eye(3)))
    assert [path.read_text() for path in (tmp_path / "new").iterdir()] == [SAMPLE.read_text()]
    (tmp_path / "theirs").write_text("timestamp: 1.0\nframe_id: map\nx: 1\ny: 2\nz: 0\nyaw: 3\n")
    assert read_saved_pose(tmp_path / "theirs")[1].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version: 1", "version: 2", "newer release"),
        ("yaw: 3.000000", "", "'yaw' must be"),
        ("1.500000", ".nan", "'x' must be"),
    ],
)
def test_a_damaged_or_newer_saved_pose_is_refused(tmp_path, old, new, cause):
    (tmp_path / "pose").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_saved_pose(tmp_path / "pose")
