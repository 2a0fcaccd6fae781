"""A scenario's roads as an OpenStreetMap file."""

from ..geometry.tangent_plane import TangentPlane
from .markup import document, tag
from .scenario import Scenario


def roads_osm(scenario: Scenario) -> str:
    roads, plane = scenario.roads or (scenario.route,), TangentPlane(*scenario.datum)
    ids = {point: k for k, point in enumerate(dict.fromkeys(sum(roads, ())), 1)}
    places = ((k, *plane.unproject(*point)) for point, k in ids.items())
    nodes = [tag("node", id=k, lat=f"{lat:.7f}", lon=f"{lon:.7f}") for k, lat, lon in places]
    tags = [tag("tag", k="highway", v="residential"), tag("tag", k="maxspeed", v=30)]
    ways = [
        tag("way", *(tag("nd", ref=ids[point]) for point in road), *tags, id=k)
        for k, road in enumerate(roads, 1)
    ]
    return document(tag("osm", *nodes, *ways, version="0.6"))
