"""Run by a test in a network namespace of its own: a robot, and a server behind a cable."""

import os
import subprocess
import sys
import time
from pathlib import Path

from launch_support import Driver, drive, start_node, steered_plan
from live_support import open_bench

ON_THE_SERVER = ("feature_extraction", "ekf_proposal", "mcl", "display")


def ip(line, prefix=()):
    subprocess.run([*prefix, "ip", *line.split()], check=True)


def connect(server):
    """Returns what runs a command on the server."""
    while Path(f"/proc/{server}/ns/net").readlink() == Path("/proc/self/ns/net").readlink():
        time.sleep(0.01)
    there = ("nsenter", f"--net=/proc/{server}/ns/net")
    ip(f"link add robot type veth peer name server netns {server}")
    for prefix, name, host in (((), "robot", 1), (there, "server", 2)):
        ip("link set lo up", prefix)
        ip(f"address add 192.0.2.{host}/24 dev {name}", prefix)
        ip(f"link set {name} up", prefix)
        ip(f"route add 224.0.0.0/4 dev {name}", prefix)
    return there


def run(bench, folder, there):
    plan = steered_plan(folder, pipeline="mcl", scenario="warehouse")
    for node in plan:
        start_node(bench, node, folder, there if node.get("name") in ON_THE_SERVER else ())
    driver = Driver(bench, "warehouse")
    driver.simulator = bench.processes["simulate"]
    bench.until_ready(len(plan) - 1)
    bench.until(lambda: driver.state == "tracking", 60)
    drive(4, driver)

    ip("link set server down", there)
    drive(1, driver)
    count = len(driver.poses)
    drive(6, driver)
    assert len(driver.poses) == count, "the link was not cut"

    ip("link set server up", there)
    ip("route replace 224.0.0.0/4 dev server", there)
    for _ in range(30):
        driver.used.clear()
        drive(1, driver)
        if driver.used:
            break
    driver.used.clear()
    drive(3, driver)
    print(f"{driver.errors().max():.3f} m at most after the cut")
    assert len(driver.used) > 15
    assert driver.errors().max() < 0.2
    assert driver.state == "tracking"
    assert "Traceback" not in bench.log()


def main(folder):
    assert not subprocess.check_output(["ip", "-o", "address"]), "this is no new network namespace"
    # Discovery must cross the cable, and shared memory must not go round it.
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", ROS_LOCALHOST_ONLY="0")
    os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"
    with subprocess.Popen(["unshare", "--net", "sleep", "600"]) as server:
        try:
            there = connect(server.pid)
            with open_bench(folder) as bench:
                run(bench, folder, there)
        finally:
            server.kill()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
