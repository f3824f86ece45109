"""The message types that bags are read and written with."""

from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from cctmpc_ros.paths import data_folder


@cache
def typestore() -> Typestore:
    """Return ROS 2's message types, with this package's."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for file in sorted((data_folder() / "msg").glob("*.msg")):
        store.register(get_types_from_msg(file.read_text("utf-8"), f"cctmpc_ros/msg/{file.stem}"))
    return store
