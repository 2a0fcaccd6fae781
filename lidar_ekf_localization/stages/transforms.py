"""The common part of stages that listen to TF."""

from ..errors import BadMessage
from ..geometry.transform_tree import TransformTree
from ..messages import Transforms
from .base import Outputs, Settings, Stage


class TfListener(Stage[Settings]):
    """A subclass sets `tree`, and has the ports `tf` and `tf_static`."""

    tree: TransformTree

    def on_tf(self, message: Transforms, is_static: bool = False) -> Outputs:
        for transform in message.transforms:
            try:
                self.tree.add(transform, is_static)
            except BadMessage as problem:
                self.drops.add(problem)
        return []

    def on_tf_static(self, message: Transforms) -> Outputs:
        return self.on_tf(message, is_static=True)
