"""The three proposals side by side, on the simulated warehouse."""

from pathlib import Path

from ..evaluation.run import Run
from ..pipeline.description import checked_seed
from ..pipeline.files import dump_pipeline, load_pipeline
from ..pipeline.replay import run_replay
from ..pipeline.results_folder import results_folder
from ..simulation.recording import SimulatedDrive
from ..simulation.warehouse import warehouse
from .terminal import print_outcome, progress_bar

# The hybrid comes last, so that its result files are the ones that remain.
PROPOSALS = {"odometry": "odometry", "icp": "ICP", "ekf": "EKF (hybrid)"}


def run_demo(out: Path, seed: int) -> None:
    drive = SimulatedDrive(warehouse(), checked_seed(seed))
    print(
        "An AGV drives round a warehouse: slipping wheels, moving obstacles, a bare 60 m corridor."
    )
    runs: dict[str, Run] = {}
    with results_folder(out) as folder:
        for proposal, label in PROPOSALS.items():
            print(f"Localizing with the {label} proposal...", flush=True)
            pipeline = load_pipeline(
                "mcl",
                initial_pose=drive.truth.poses[0].tolist(),
                settings={"mcl.proposal": proposal},
                seed=seed,
            )
            with progress_bar() as progress:
                runs[label] = run_replay(drive, pipeline, folder, drive.truth, progress)
        from ..evaluation.report import write_report  # Matplotlib is slow to import.

        write_report(folder / "report.html", runs, dump_pipeline(pipeline))
    print_outcome({label: run.summary for label, run in runs.items()}, out)
