"""tf_transformations and sensor_msgs_py where installed, and stand-ins where they are not."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sensor_msgs.msg import PointCloud2, PointField

from ..geometry.spatial import from_euler

DTYPES = {
    PointField.INT8: "i1",
    PointField.UINT8: "u1",
    PointField.INT16: "i2",
    PointField.UINT16: "u2",
    PointField.INT32: "i4",
    PointField.UINT32: "u4",
    PointField.FLOAT32: "f4",
    PointField.FLOAT64: "f8",
}


def own_read_points(cloud: Any) -> NDArray[Any]:
    order = ">" if cloud.is_bigendian else "<"
    layout = np.dtype(
        {
            "names": [field.name for field in cloud.fields],
            "formats": [order + DTYPES[field.datatype] for field in cloud.fields],
            "offsets": [field.offset for field in cloud.fields],
            "itemsize": cloud.point_step,
        }
    )
    return np.frombuffer(cloud.data, layout, cloud.width * cloud.height)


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


read_points: Callable[[Any], NDArray[Any]] = own_read_points
create_cloud: Callable[[Any, list[Any], NDArray[Any]], Any] = own_create_cloud
quaternion_from_euler: Callable[[float, float, float], Sequence[float]] = from_euler
try:
    from sensor_msgs_py import point_cloud2

    read_points, create_cloud = point_cloud2.read_points, point_cloud2.create_cloud
except ImportError:
    pass
try:
    import tf_transformations

    quaternion_from_euler = tf_transformations.quaternion_from_euler
except (ImportError, AttributeError):  # Ubuntu's transforms3d uses names that NumPy has dropped.
    pass
