"""Which topic of a recording feeds which input."""

import logging
from collections import defaultdict

from ..errors import InputError
from ..messages import ROS_TYPES, Cloud, OccupancyGrid, PoseEstimate, Transforms
from ..recordings.base import Recording
from ..recordings.decode import DECODERS
from ..stages.base import Port
from .graph import Endpoint, Graph

# For these the type does not tell the role: /tf from /tf_static, a start pose from another
# localizer's output. They are found by name alone, in any namespace.
NAMED_TYPES = (Transforms, PoseEstimate, Cloud)


def bind_topics(graph: Graph, recording: Recording) -> dict[str, list[Endpoint]]:
    bindings: dict[str, list[Endpoint]] = defaultdict(list)
    for end, port in graph.external_inputs().items():
        if port.is_occasional or graph.stages[end.stage].ignores(
            end.port, recording.topics.values()
        ):
            continue
        if port.delivery == "reliable" or port.message_type not in DECODERS:
            raise InputError(
                f"no stage of the pipeline publishes {graph.topics[end]}, which "
                f"{end.stage} needs as its '{end.port}'"
            )
        if topic := _find_topic(graph, end, port, recording):
            bindings[topic].append(end)
    return dict(bindings)


def _find_topic(graph: Graph, end: Endpoint, port: Port, recording: Recording) -> str | None:
    wanted, ros_type = graph.topics[end], ROS_TYPES[port.message_type]
    candidates = sorted(topic for topic, kind in recording.topics.items() if kind == ros_type)
    if wanted in candidates:
        return wanted
    if end.port in graph.descriptions[end.stage].topics:
        raise InputError(
            f"{recording.name} has no {ros_type} on {wanted}; "
            f"topics of that type: {', '.join(candidates) or 'none'}"
        )
    if usual := [f"/{name}" for name in port.also_named if f"/{name}" in candidates]:
        return usual[0]
    namesakes = [topic for topic in candidates if topic.endswith(wanted)]
    if namesakes or port.message_type in NAMED_TYPES:
        candidates = namesakes
    if len(candidates) > 1:
        ambiguity = (
            f"{recording.name} has several {ros_type} topics ({', '.join(candidates)}); "
            f"choose with --set {end.stage}.topics.{end.port}=TOPIC"
        )
        if not graph.stages[end.stage].is_auxiliary:
            raise InputError(ambiguity)
        if port.message_type is not Transforms:
            logging.getLogger(__name__).warning("%s, or none is used", ambiguity)
        return None
    others = (other for other in graph.inputs if other.port == port.unless)
    has_stand_in = any(_find_topic(graph, o, graph.inputs[o], recording) for o in others)
    if not candidates and port.required and not has_stand_in:
        if port.message_type is OccupancyGrid:
            raise InputError(f"no map: give --map FILE, since {recording.name} holds none")
        present = ", ".join(sorted(recording.topics)[:30]) or "none"
        raise InputError(
            f"{recording.name} has no {ros_type} topic, which {end.stage} needs; "
            f"its topics: {present}"
        )
    return candidates[0] if candidates else None
