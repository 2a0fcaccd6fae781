import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from lidar_ekf_localization.errors import BadMessage, InputError
from lidar_ekf_localization.maps.grid import check_on_map, corners
from lidar_ekf_localization.maps.map_server import load_map
from support import ROOM

GREYS = np.array([[0, 50, 100, 128, 205, 254]], np.uint8)


def write(folder, pixels=GREYS, **changes):
    Image.fromarray(pixels).save(folder / "map.png")
    keys = {"image": "map.png", "resolution": 0.1, "origin": [1, 2, 0], "negate": 0}
    keys |= {"occupied_thresh": 0.65, "free_thresh": 0.196, **changes}
    (folder / "map.yaml").write_text(
        "".join(f"{k}: {v}\n" for k, v in keys.items() if v is not None)
    )
    return folder / "map.yaml"


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({}, [100, 100, -1, -1, -1, 0]),
        ({"negate": "true"}, [0, -1, -1, -1, 100, 100]),
        ({"mode": "scale"}, [100, 100, 91, 67, 0, 0]),
        ({"mode": "Raw", "negate": 1}, [0, 50, 100, -1, -1, -1]),
        ({"occupied_thresh": 1.0, "free_thresh": 0}, [100, -1, -1, -1, -1, -1]),
    ],
)
def test_modes(tmp_path, changes, cells):
    assert load_map(write(tmp_path, **changes)).cells.tolist() == [cells]


def test_the_top_row_is_the_last_and_the_origin_may_be_turned(tmp_path, caplog):
    grid = load_map(write(tmp_path, np.array([[0], [254]], np.uint8), origin=[1, 2, np.pi / 2]))
    assert grid.cells.tolist() == [[0], [100]]
    assert_allclose(corners(grid), [(1, 2), (1, 2.1), (0.8, 2.1), (0.8, 2)])
    assert "costmaps ignore it" in caplog.text


def test_transparency_colour_and_sixteen_bits(tmp_path):
    pixels = np.array([[(0, 0, 0, 255), (0, 0, 0, 254), (255, 255, 255, 255)]], np.uint8)
    assert load_map(write(tmp_path, pixels)).cells.tolist() == [[100, -1, 0]]
    deep = load_map(write(tmp_path, GREYS.astype(np.uint16) * 257))
    assert deep.cells.tolist() == [[100, 100, -1, -1, -1, 0]]


def test_unknown_read_as_free_is_warned_of(tmp_path, caplog):
    assert load_map(write(tmp_path, free_thresh=0.25)).cells[0, 4] == 0
    assert "0.196" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_yaml_however_it_was_saved(tmp_path, encoding):
    path = write(tmp_path, image="café.png", resolution="1e-1")
    (tmp_path / "map.png").rename(tmp_path / "café.png")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_map(path).resolution == 0.1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"resolution": None}, "no resolution"),
        ({"resolution": -1}, "resolution must be"),
        ({"resolution": ".nan"}, "resolution must be"),
        ({"origin": [0, 0]}, "origin must be"),
        ({"origin": "[0, 0"}, "not valid YAML"),
        ({"mode": "binary"}, "mode must be"),
        ({"free_thresh": 0.9}, "above occupied_thresh"),
        ({"image": "other.png"}, r"other\.png does not exist"),
        ({"image": "map.yaml"}, "not an image"),
        ({"negate": "0\nnegate: 1"}, "given twice"),
    ],
)
def test_bad_maps_name_the_cause(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_map(write(tmp_path, **changes))


def test_a_start_must_be_near_free_space():
    grid = ROOM.grid()
    check_on_map(grid, np.array((1.5, 2.0, 0.0)))  # In a small obstacle: near enough.
    with pytest.raises(BadMessage, match=r"spans x -6\.00 to 9\.05"):
        check_on_map(grid, np.array((30.0, 0.0, 0.0)))
    with pytest.raises(BadMessage, match="no free space"):
        check_on_map(grid, np.array((8.9, 5.9, 0.0)))


def test_published_maps(indoor, tmp_path):
    grids = {path.stem: load_map(path) for path in (indoor / "maps").rglob("*.yaml")}
    assert len(grids) == 7
    assert_array_equal(grids["map"].cells, grids["map_negated"].cells)
    assert set(np.unique(grids["depot"].cells)) <= {-1, 0, 100}
    assert ((grids["depot_speed"].cells > 0) & (grids["depot_speed"].cells < 100)).any()
    assert grids["basement_fixed.map"].origin[2] == 3.14
    for suffix in ("pgm", "bmp"):
        other = load_map(write(tmp_path, image=indoor / f"maps/nav2/testmap.{suffix}"))
        assert_array_equal(other.cells, grids["testmap"].cells)
