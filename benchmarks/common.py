"""Printing results, feeding stages, and running seeds side by side."""

import multiprocessing
import platform
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from lidar_ekf_localization.pipeline.graph import Graph


def print_table(header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """As Markdown, row by row as they come."""
    for row in (header, ["---"] * len(header)):
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    low, high = format(ordered[0], form), format(ordered[-1], form)
    return low if low == high else f"{low} to {high}"


def outputs_by_port(graph: Graph, messages: Iterable[tuple]) -> dict[str, list]:
    """All that the stages publish when given these (topic, message) pairs."""
    inputs = {graph.topics[end]: end for end in graph.external_inputs()}
    outputs = {port: [] for _, port in graph.outputs}

    def listen(source, message):
        outputs[source.port].append(message)

    for topic, message in messages:
        if topic in inputs:
            graph.deliver(inputs[topic], message, listen)
    graph.finish(listen)
    return outputs


def in_parallel(function: Callable, *columns: Iterable) -> list:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *columns))


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return f"{models[0] if models else platform.machine()}, Python {platform.python_version()}"
