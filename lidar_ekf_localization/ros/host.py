"""Stages as ROS 2 nodes: all of a pipeline in one process, or one stage alone."""

import traceback
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

from ..errors import BadMessage, InputError
from ..messages import LandmarkMarkers, LaserScan, Message, Status, Transforms
from ..pipeline.description import Pipeline, StageDescription
from ..pipeline.graph import Endpoint, Graph
from ..pipeline.results_folder import results_folder
from ..stages.base import Port
from .conversions import from_ros, ros_type, to_ros
from .diagnostics import PERIOD, Diagnostics
from .parameters import apply_parameters, parameter_names
from .session import SHUTDOWN_LATENCY, catch_stop_signals, ros_session

SCAN_DEPTH = 20
DEPTH = 100


def quality_of_service(port: Port) -> Any:
    if port.delivery == "latched":
        # Each publisher of static transforms has its own last message.
        depth = DEPTH if port.message_type is Transforms else 1
        return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    if port.delivery == "sensor":
        depth = SCAN_DEPTH if port.message_type is LaserScan else DEPTH
        return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    return QoSProfile(depth=DEPTH)


class Host:
    """Messages between its own stages skip DDS, but are published for whoever else listens."""

    def __init__(self, nodes: dict[str, Any], stages: list[StageDescription], seed: int) -> None:
        self._nodes = nodes
        self._graph = Graph(
            stages, seed, lambda stage, topic: nodes[stage].resolve_topic_name(topic)
        )
        self._publishers: dict[Endpoint, Any] = {}
        self._diagnostics: dict[str, Diagnostics] = {}

    def activate(self) -> None:
        """Topics appear only once the kernels are compiled, so a subscription means readiness."""
        graph = self._graph
        next(iter(self._nodes.values())).get_logger().info("compiling (slow on the first run only)")
        graph.compile_kernels()
        for end, port in graph.outputs.items():
            self._publishers[end] = self._nodes[end.stage].create_publisher(
                ros_type(port.message_type), self._given_topic(end), quality_of_service(port)
            )
        inputs = graph.external_inputs()
        for end, port in inputs.items():
            self._nodes[end.stage].create_subscription(
                ros_type(port.message_type),
                self._given_topic(end),
                partial(self._receive, end),
                quality_of_service(port),
            )
        for name, node in self._nodes.items():
            topics = {end.port: graph.topics[end] for end in inputs if end.stage == name}
            self._diagnostics[name] = Diagnostics(node, graph.stages[name], topics)
            node.create_timer(
                PERIOD, partial(self._report, name), clock=Clock(clock_type=ClockType.STEADY_TIME)
            )
            if graph.stages[name].can_save:
                node.create_service(Trigger, "~/save_map", partial(self._save, name))
            node.get_logger().info(
                f"ready{', listening to ' if topics else ''}{', '.join(topics.values())}"
            )
        graph.start(self._publish)

    def _given_topic(self, end: Endpoint) -> str:
        """Left unremapped for rclpy, which would otherwise apply the rules a second time."""
        return self._graph.descriptions[end.stage].topic(end.port)

    def _receive(self, end: Endpoint, message: Any) -> None:
        graph = self._graph
        self._diagnostics[end.stage].heard(end.port)
        try:
            graph.deliver(end, from_ros(graph.inputs[end].message_type, message), self._publish)
        except BadMessage as problem:
            graph.stages[end.stage].drops.add(problem)
        except Exception:
            # Our own fault, but a robot is better served by the next message than by a dead node.
            graph.stages[end.stage].drops.add(BadMessage("internal error", traceback.format_exc()))

    def _save(self, name: str, _: Any, response: Any) -> Any:
        stage = self._graph.stages[name]
        folder = Path(stage.settings.save_folder).absolute()
        try:
            with results_folder(folder) as scratch:
                outputs = stage.save(scratch)
        except InputError as error:
            response.message = str(error)
        except Exception:  # Our own fault, but the map in memory is worth more than a clean exit.
            response.message = traceback.format_exc()
        else:
            response.success, response.message = True, f"saved to {folder}"
            for port, message in outputs:
                self._publish(Endpoint(name, port), message)
        self._nodes[name].get_logger().info(response.message)
        return response

    def _report(self, stage: str) -> None:
        self._graph.stages[stage].unheard = {
            end.port
            for end, port in self._graph.outputs.items()
            if end.stage == stage
            and port.message_type is LandmarkMarkers
            and not self._publishers[end].get_subscription_count()
        }
        if stale := self._diagnostics[stage].stale_status():
            self._publish(Endpoint(stage, "status"), stale)
        self._diagnostics[stage].report()

    def _publish(self, source: Endpoint, message: Message) -> None:
        if isinstance(message, Status):
            self._diagnostics[source.stage].note(message)
        publisher = self._publishers[source]
        # Converting costs more than estimating, so it is done only when somebody listens.
        if self._graph.outputs[source].delivery == "latched" or publisher.get_subscription_count():
            publisher.publish(to_ros(message))


def _create_nodes(
    pipeline: Pipeline, cleanup: ExitStack
) -> tuple[dict[str, Any], list[StageDescription]]:
    known = {name for stage in pipeline.stages for name in parameter_names(stage)}
    nodes: dict[str, Any] = {}
    stages = []
    for stage in pipeline.stages:
        node = Node(stage.name, automatically_declare_parameters_from_overrides=True)
        cleanup.callback(node.destroy_node)
        name = node.get_name()
        if name in nodes:
            raise InputError(
                f"several stages would be named '{name}'; rename one with -r STAGE:__node:=NAME"
            )
        nodes[name] = node
        stages.append(apply_parameters(node, replace(stage, name=name), known))
    return nodes, stages


def run_live(pipeline: Pipeline, ros_arguments: list[str]) -> None:
    """Until SIGINT or SIGTERM."""
    with ros_session(ros_arguments) as cleanup:
        nodes, stages = _create_nodes(pipeline, cleanup)
        Host(nodes, stages, pipeline.seed).activate()
        executor = SingleThreadedExecutor()
        for node in nodes.values():
            executor.add_node(node)
        stop_signals = catch_stop_signals()
        while not stop_signals:
            executor.spin_once(SHUTDOWN_LATENCY)
