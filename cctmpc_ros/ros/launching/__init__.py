"""Starting the nodes: from a launch file, or as a demo."""

from functools import partial

from cctmpc_ros._moved import moved_inside

__getattr__ = partial(moved_inside, __name__)
