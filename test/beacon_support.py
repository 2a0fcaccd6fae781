"""A hall with beacons, and what a sensor says of them."""

from types import SimpleNamespace

import numpy as np

from benchmarks.common import outputs_by_port
from lidar_ekf_localization.maps.landmarks import point_landmarks, write_landmarks
from lidar_ekf_localization.messages import SIGHTING_FIELDS, Cloud
from lidar_ekf_localization.pipeline.files import load_pipeline
from lidar_ekf_localization.pipeline.graph import Graph
from vehicle_support import Drive, merged

LAPS = Drive(40, 1.0, lambda t: 0.25 + 0.1 * np.sin(t))
BEACONS = np.array((-6 - 2j, 7 - 1j, 5.5 + 9j, -7 + 11j, 1 + 13j, 0.5 - 4j))
IDS = 10.0 + np.arange(len(BEACONS))


def seen(random, beacons=BEACONS, ids=IDS, fields="rb", drive=LAPS, places=None, distort=None):
    """Sightings at 5 Hz with odometry that is 2 % long. `places` overrides the drive's."""
    messages, places = [], drive.places if places is None else places
    for k in range(0, len(drive.times), 10):
        local = (beacons - places[k]) * np.exp(-1j * drive.yaws[k])
        ranges = distort(local) if distort else abs(local)
        table = np.full((len(local), 5), np.nan, np.float32)
        table[:, 0] = random.normal(ranges, 0.05) if "r" in fields else np.nan
        table[:, 1] = random.normal(np.angle(local), 0.005) if "b" in fields else np.nan
        table[:, 2] = ids
        messages.append(("/sightings", Cloud(drive.stamps[k], "", SIGHTING_FIELDS, table)))
    return merged(messages, drive.odometry(1.02))


def write_map(folder, beacons=BEACONS, ids=IDS, sigmas=0.0):
    write_landmarks(folder / "beacons.csv", point_landmarks(beacons, ids, sigmas))
    return folder / "beacons.csv"


def localized(messages, map_file, pipeline="landmarks", **settings):
    loaded = load_pipeline(pipeline, map_file=map_file)
    name = loaded.stages[-2].name
    graph = Graph(loaded.changed({f"{name}.{k}": v for k, v in settings.items()}).stages, 0)
    outputs = outputs_by_port(graph, messages)
    states = {status.state for status in outputs["status"]}
    return SimpleNamespace(**outputs, stage=graph.stages[name], states=states)
