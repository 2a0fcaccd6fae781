from pathlib import Path

import pytest
import yaml

from lidar_ekf_localization.errors import InputError
from lidar_ekf_localization.pipeline.files import dump_pipeline, load_pipeline
from lidar_ekf_localization.pipeline.graph import Graph

HEADER = "pipeline: {ros__parameters: {version: 1, stages: [scan_frontend, mcl]}}\n"


def load(tmp_path, text):
    (tmp_path / "robot.yaml").write_text(text)
    return load_pipeline(tmp_path / "robot.yaml")


def test_a_version_1_file_opens_whole():
    """The file is what a user saved. It must never be edited to make this pass."""
    path = Path(__file__).parent / "formats" / "pipeline_v1.yaml"
    pipeline = load_pipeline(path)
    saved, resaved = yaml.safe_load(path.read_text()), yaml.safe_load(dump_pipeline(pipeline))
    for block, content in saved.items():
        assert content["ros__parameters"].items() <= resaved[block]["ros__parameters"].items()


def test_a_dump_loads_to_the_same_pipeline(tmp_path):
    changes = {
        "mcl.kld_error": "1e-2",
        "scan_frontend.topics.scan": "front/scan",
        "mcl.map_frame": "on",
    }
    pipeline = load_pipeline(
        "mcl", map_file="é.yaml", initial_pose=(1, 2, 3), settings=changes, seed=4
    )
    assert load(tmp_path, dump_pipeline(pipeline)) == pipeline


def test_values_as_people_write_them(tmp_path):
    text = "/mcl: {ros__parameters: {hit_sigma: 1, max_beams: 90.0, kld_error: 1e-2, map: a.yaml,"
    settings = load(tmp_path, HEADER + text + " use_sim_time: true}}").stage("mcl").settings
    assert (settings.hit_sigma, settings.max_beams, settings.kld_error) == (1.0, 90, 0.01)
    assert settings.map == str(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("mcl.max_particle", "9", "did you mean 'max_particles'"),
        ("amcl.max_particles", "9", "did you mean 'mcl'"),
        ("max_particles", "9", "did you mean 'mcl.max_particles'"),
        ("mcl.topics.pos", "x", "did you mean 'pose'"),
        ("mcl.topics.pose", "a b", "ROS topic name"),
        ("mcl.proposal", "kalman", "odometry or icp or ekf"),
        ("mcl.hit_sigma", "nan", r"from 0\.01 to 2"),
        ("mcl.max_beams", "50.5", "whole number"),
        ("mcl.max_beams", True, "whole number"),
        ("mcl.min_particles", "9000", "exceeds max_particles"),
        ("mcl.initial_pose", "1,2", r"\[x, y, yaw\]"),
        ("mcl.initial_pose", "1,2,inf", r"\[x, y, yaw\]"),
        ("mcl.broadcast_tf", "maybe", "true or false"),
        ("mcl.map_frame", "", "a name"),
    ],
)
def test_bad_settings_are_refused_by_name(key, value, cause):
    with pytest.raises(InputError, match=cause):
        load_pipeline("mcl", settings={key: value})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("ekf: {ros__parameters: {}}", "no 'pipeline' block"),
        (HEADER.replace("1", "2"), "newer release"),
        (HEADER.replace("version: 1, ", ""), "version must be 1"),
        (HEADER.replace("mcl", "mlc"), "did you mean 'mcl'"),
        (HEADER.replace("scan_frontend", "mcl"), "used twice"),
        (HEADER + "mcl: {proposal: icp}", "ros__parameters"),
        (HEADER + "mcll: {ros__parameters: {}}", "not in pipeline.stages"),
        (HEADER + "mcl: {ros__parameters: {proposals: icp}}", "did you mean 'proposal'"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


def test_wiring_mistakes_are_caught(tmp_path):
    with pytest.raises(InputError, match="share the topic /scan"):
        Graph(load_pipeline("mcl", settings={"mcl.topics.pose": "scan"}).stages, 0)
    topics = "topics: {pose: p, status: s, particles: c}"
    twins = (
        HEADER.replace("mcl", "mcl, twin") + f"twin: {{ros__parameters: {{kind: mcl, {topics}}}}}"
    )
    with pytest.raises(InputError, match="both broadcast map -> odom"):
        Graph(load(tmp_path, twins).stages, 0)
