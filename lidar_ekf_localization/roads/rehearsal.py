"""A few steps along one road, which compile the kernels."""

import numpy as np

from ..geometry.tangent_plane import TangentPlane
from ..maps.osm import RoadMap
from ..messages import SECOND, Odometry
from .course import Course
from .horizon import Horizon
from .matcher import Matcher
from .network import Network


def rehearse() -> None:
    one, nodes = np.zeros(1, np.intp), np.array(((0.0, 0.0), (0.0, 0.001)))
    network = Network(RoadMap(nodes, np.array([(0, 1)]), one, one, [""], np.ones((1, 6))))
    network.place(TangentPlane(0.0, 0.0))
    matcher, course = Matcher(network, 1.0), Course()
    for k in range(3):
        odometry = Odometry(k * SECOND, "", "", np.zeros(3), np.eye(3), (1, 0, 0.0), (1, 1, 1.0))
        matcher.take(k * SECOND, course.follow(odometry, False) or course.cut())
    matcher.match(0)
    Horizon(network, 0, 0.0, 1.0)
