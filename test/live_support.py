"""Real nodes in their own processes, and a real node of the test's to talk to them."""

import shutil
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile

from lidar_ekf_localization.ros.session import Executor

STARTUP = 240  # Seconds, which allows for compiling every kernel.


def executable(name):
    """From a virtual environment, or from a colcon workspace."""
    beside_python = Path(sys.executable).parent / name
    if beside_python.exists():
        return str(beside_python)
    from ament_index_python import get_package_prefix

    package = "lidar_ekf_localization"
    return shutil.which(name) or f"{get_package_prefix(package)}/lib/{package}/{name}"


class Bench:
    def __init__(self, context, folder):
        self.node = rclpy.create_node("test_bench", context=context)
        self.heard = defaultdict(list)
        self.processes = {}
        self._folder = folder
        self._executor = Executor(context=context)
        self._executor.add_node(self.node)

    def start(self, name, *arguments, label=None, prefix=()):
        with (self._folder / f"{label or name}.log").open("a") as log:
            command = [*prefix, executable(name), *map(str, arguments)]
            self.processes[label or name] = subprocess.Popen(command, stdout=log, stderr=log)

    def outlast(self, name, timeout):
        """Listen until a process ends by itself, and return its exit code."""
        process = self.processes.pop(name)
        try:
            self.until(lambda: process.poll() is not None, timeout)
        finally:
            process.kill()
        return process.returncode

    def stop(self, name, how=signal.SIGINT):
        process = self.processes.pop(name)
        process.send_signal(how)
        try:
            return process.wait(20)
        finally:
            process.kill()

    def stop_all(self):
        """As Ctrl-C does. Returns the exit codes."""
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)
        return {process.wait(20) for process in self.processes.values()}

    def log(self):
        return "".join(path.read_text() for path in sorted(self._folder.glob("*.log")))

    def publisher(self, kind, topic, latched=False):
        return self.node.create_publisher(kind, topic, _quality(latched))

    def listen(self, kind, topic, latched=False, is_raw=False, depth=1000):
        keep = self.heard[topic].append
        self.node.create_subscription(kind, topic, keep, _quality(latched, depth), raw=is_raw)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def until(self, condition, timeout=30):
        end = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < end, f"timed out\n{self.log()}"
            assert all(p.poll() is None for p in self.processes.values()), self.log()
            self._executor.spin_once(0.02)

    def call(self, kind, service, timeout=30, **request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready, timeout)
        answer = client.call_async(kind.Request(**request))
        self.until(answer.done, timeout)
        self.node.destroy_client(client)
        return answer.result()

    def until_ready(self, nodes):
        """Each node's first diagnostics come a second after it subscribed."""
        from diagnostic_msgs.msg import DiagnosticArray

        self.listen(DiagnosticArray, "/diagnostics")
        self.until(lambda: len(self.diagnostics()) >= nodes, STARTUP)
        self.spin(1.0)

    def diagnostics(self):
        return {entry.name: entry for array in self.heard["/diagnostics"] for entry in array.status}


def _quality(latched, depth=1000):
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, durability=durability)


@contextmanager
def open_bench(folder):
    context = rclpy.Context()
    context.init()
    bench = Bench(context, folder)
    try:
        yield bench
    finally:
        for process in bench.processes.values():
            process.kill()
            process.wait()
        bench.node.destroy_node()
        context.shutdown()
