"""The host without ROS: a recording goes through a pipeline as fast as it can."""

import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias

from ..errors import BadMessage, InputError
from ..evaluation.estimates import read_estimates
from ..evaluation.latency import LatencyHistogram
from ..evaluation.metrics import compare
from ..evaluation.reference import Trajectory, read_reference
from ..evaluation.run import Run
from ..messages import LaserScan, Message, OccupancyGrid, PoseEstimate
from ..recordings.base import Recording
from ..recordings.formats import open_recording
from .binding import bind_topics
from .description import Pipeline
from .files import dump_pipeline
from .graph import Endpoint, Graph
from .recorder import Recorder
from .results_folder import results_folder

SUMMARY_VERSION = 1
PLOTTED_ROWS = 10_000

Progress: TypeAlias = Callable[[str, float], None]  # What is going on, and the share of it done.


def _quiet(activity: str, share: float) -> None:
    pass


class _Replay:
    def __init__(self, recording: Recording, pipeline: Pipeline) -> None:
        self.recording = recording
        self.graph = Graph(pipeline.stages, pipeline.seed)
        self.bindings = bind_topics(self.graph, recording)
        posers = [
            end for end, port in self.graph.outputs.items() if port.message_type is PoseEstimate
        ]
        if not posers:
            raise InputError("no stage of the pipeline estimates a pose")
        self.estimator = pipeline.stage(posers[-1].stage)
        self.start = getattr(self.estimator.settings, "initial_pose", ())
        ports = [self.graph.inputs[end] for ends in self.bindings.values() for end in ends]
        if not self.start and all(port.message_type is not PoseEstimate for port in ports):
            raise InputError(
                f"no start pose: give --initial-pose X Y YAW, since {recording.name} has no "
                "initialpose topic"
            )
        self.counts: Counter[str] = Counter()
        self.latency = LatencyHistogram()
        self.grid: OccupancyGrid | None = None

    def play(self, recorder: Recorder, progress: Progress) -> None:
        def listen(source: Endpoint, message: Message) -> None:
            if isinstance(message, OccupancyGrid):
                self.grid = message
            recorder(source, message)

        graph = self.graph
        graph.start(listen)
        for topic, message in self.recording.messages(self.bindings):
            self.counts[topic] += 1
            if isinstance(message, BadMessage):
                graph.stages[self.bindings[topic][0].stage].drops.add(message)
                continue
            if isinstance(message, LaserScan):
                recorder.expect(message.stamp)
                if self.counts[topic] % 50 == 1:
                    progress("Localizing", self.recording.progress)
            elif isinstance(message, OccupancyGrid):
                self.grid = message
            before, started = recorder.estimates, perf_counter()
            for end in self.bindings[topic]:
                graph.deliver(end, message, listen)
            self.latency.add(perf_counter() - started, recorder.estimates - before)
        graph.finish(listen)
        recorder.finish()
        if not recorder.estimates:
            raise InputError(f"{self.recording.name} gave no pose: {self._main_obstacle()}")

    def dropped(self) -> list[dict[str, Any]]:
        return [
            {
                "stage": name,
                "reason": reason,
                "count": count,
                "example": stage.drops.details[reason],
            }
            for name, stage in self.graph.stages.items()
            for reason, count in stage.drops.counts.most_common()
        ]

    def _main_obstacle(self) -> str:
        """If scans reached the estimator, its most specific complaint; else the commonest."""
        dropped = self.dropped()
        own = [entry for entry in dropped if entry["stage"] == self.estimator.name]
        if own:
            specific = [entry for entry in own if not entry["reason"].startswith("no ")]
            return str((specific or own)[-1]["example"])
        return (
            str(max(dropped, key=lambda e: e["count"])["example"]) if dropped else "it has no scans"
        )


def run_replay(
    recording: Recording,
    pipeline: Pipeline,
    folder: Path,
    reference: Trajectory | None = None,
    progress: Progress = _quiet,
) -> Run:
    """Write everything but the report into `folder`."""
    progress("Preparing the map", 0.0)
    replay = _Replay(recording, pipeline)
    progress("Compiling (first run only)", 0.0)
    replay.graph.compile_kernels()
    started = perf_counter()
    table_path = folder / "estimates.csv"
    with table_path.open("w") as table, (folder / "trajectory.tum").open("w") as tum:
        recorder = Recorder(replay.estimator.name, replay.start, table, tum)
        replay.play(recorder, progress)
    elapsed = perf_counter() - started

    progress("Writing results", 1.0)
    rows = sum(recorder.states.values())
    errors = compare(table_path, reference) if reference else None
    summary = {
        "version": SUMMARY_VERSION,
        "recording": recording.name,
        "seed": pipeline.seed,
        "frame": recorder.frame,
        "messages": dict(sorted(replay.counts.items())),
        "rows": rows,
        "status": dict(sorted(recorder.states.items())),
        "dropped": replay.dropped(),
        "timing": {
            "total_s": elapsed,
            "per_scan_ms": replay.latency.statistics(),
            "stages_ms": {
                name: 1e3 * replay.graph.seconds[name] / recorder.estimates
                for name in replay.graph.stages
            },
        },
        "errors": errors.statistics() if errors else None,
    }
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    (folder / "settings.yaml").write_text(dump_pipeline(pipeline), encoding="utf-8")
    plotted = read_estimates(table_path, every=1 + rows // PLOTTED_ROWS)
    return Run(summary, plotted, errors, replay.latency, replay.grid)


def replay_to_folder(
    recording: Path,
    pipeline: Pipeline,
    out: Path,
    reference: Path | None = None,
    progress: Progress = _quiet,
) -> dict[str, Any]:
    """All the result files, or on any failure none of them. Returns the summary."""
    truth = read_reference(reference) if reference else None
    with open_recording(recording) as opened, results_folder(out) as folder:
        run = run_replay(opened, pipeline, folder, truth, progress)
        from ..evaluation.report import write_report  # Matplotlib is slow to import.

        write_report(folder / "report.html", {"estimate": run}, dump_pipeline(pipeline))
    return run.summary
