"""tf_transformations and sensor_msgs_py where installed, and stand-ins where they are not."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray
from sensor_msgs.msg import PointCloud2

from ..geometry.spatial import from_euler


def own_create_cloud(header: Any, fields: list[Any], points: NDArray[Any]) -> Any:
    """`points` is a structured array that matches `fields`."""
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=fields,
        point_step=points.itemsize,
        row_step=points.nbytes,
        data=array("B", points.tobytes()),
    )


create_cloud: Callable[[Any, list[Any], NDArray[Any]], Any] = own_create_cloud
quaternion_from_euler: Callable[[float, float, float], Sequence[float]] = from_euler
try:
    from sensor_msgs_py import point_cloud2

    create_cloud = point_cloud2.create_cloud
except ImportError:
    pass
try:
    import tf_transformations

    quaternion_from_euler = tf_transformations.quaternion_from_euler
except (ImportError, AttributeError):  # Ubuntu's transforms3d uses names that NumPy has dropped.
    pass
