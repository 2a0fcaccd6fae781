"""Starting and stopping ROS."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import rclpy
from rclpy.signals import SignalHandlerOptions

from ..errors import InputError

SHUTDOWN_LATENCY = 0.1  # Seconds.


@contextmanager
def ros_session(ros_arguments: list[str]) -> Iterator[ExitStack]:
    """Yields a stack that is unwound before ROS shuts down."""
    try:
        rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:
        raise InputError(
            f"ROS does not start with these arguments: {error} (our own flags go before --ros-args)"
        ) from None
    with ExitStack() as cleanup, suppress(KeyboardInterrupt):
        cleanup.callback(rclpy.try_shutdown)
        yield cleanup


def catch_stop_signals() -> list[int]:
    """A list that fills on SIGINT or SIGTERM. An exception inside rclpy can leave it stuck."""
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: received.append(caught))
    return received
