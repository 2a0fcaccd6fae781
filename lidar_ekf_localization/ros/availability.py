"""Saying what is missing, before anything imports ROS."""

from importlib import import_module

from ..errors import InputError

MODULES = (
    "rclpy",
    "std_srvs.srv",
    *(
        f"{name}_msgs.msg"
        for name in ("diagnostic", "geometry", "nav", "sensor", "visualization", "tf2")
    ),
)


def require_ros() -> None:
    for module in MODULES:
        try:
            import_module(module)
        except ImportError as error:
            name = module.removesuffix(".msg")
            cause = (
                "is not installed" if error.name in (name, module) else f"fails to load ({error})"
            )
            needs = (
                "which generates it with a C++ compiler, make and Python's headers"
                if name == "tf2_msgs"
                else "which installs it on Linux x86-64 with Python 3.10 to 3.13"
            )
            raise InputError(
                f"running live needs ROS 2, and {name} {cause}. Source a ROS 2 installation, or "
                f"run './run setup', {needs}. Replay works without it."
            ) from None
