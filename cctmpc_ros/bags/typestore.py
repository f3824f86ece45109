"""The message types that bags are read and written with."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache

from rosbags.interfaces import MessageDefinition, MessageDefinitionFormat
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from cctmpc_ros.paths import data_folder


@cache
def typestore() -> Typestore:
    """Return ROS 2's message types, with this package's."""
    return typestore_with({})


def typestore_with(definitions: Mapping[str, MessageDefinition]) -> Typestore:
    """Return those of `typestore`, and the types that a bag defines, as far as they can be read."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for file in sorted((data_folder() / "msg").glob("*.msg")):
        store.register(get_types_from_msg(file.read_text("utf-8"), f"cctmpc_ros/msg/{file.stem}"))
    for kind, definition in definitions.items():
        with suppress(TypesysError):
            found: dict = {}
            if definition.format is MessageDefinitionFormat.IDL:
                for part in re.split(r"^=+\nIDL: .*\n", definition.data, flags=re.M)[1:]:
                    found |= get_types_from_idl(part)
            elif definition.data:
                found = get_types_from_msg(definition.data, kind)
            store.register({name: each for name, each in found.items() if name not in store.types})
    return store
