import subprocess
import sys


def test_a_process_that_is_stuck_with_the_interpreter_lock_still_ends():
    script = (
        "import ctypes; from lidar_ekf_localization.ros.deadline import exit_within;"
        "exit_within(1); ctypes.PyDLL(None).sleep(600); raise SystemExit(3)"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
