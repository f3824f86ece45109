"""Reading rosbag2 recordings, with no need for ROS."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.rosbag2 import Reader

from cctmpc_ros.errors import InputError
from cctmpc_ros.ros.bag_writer import BagWriter
from cctmpc_ros.ros.salvage import bag_files, decompressed, salvage
from cctmpc_ros.ros.typestore import typestore

_LOG = logging.getLogger(__name__)
__all__ = ["BagWriter", "Entry", "Recording", "read_bag", "typestore"]


class Entry(NamedTuple):
    """A recorded message, with the time at which it was received."""

    time: int
    message: Any
    data: bytes


@dataclass(frozen=True, eq=False)
class Recording:
    """The type and the messages of each topic, in order of time."""

    types: dict[str, str]
    entries: dict[str, list[Entry]]

    def messages(self, topic: str | None) -> list[Any]:
        """Return the messages of a topic; none if it is None."""
        return [entry.message for entry in self.entries.get(topic or "", [])]


def read_bag(path: Path, kinds: set[str]) -> Recording:
    """Read the topics of these types from a bag's folder, or from one of its files.

    A recording that was cut short is read as far as it goes, with a warning.
    """
    if not path.exists():
        raise InputError(f"{path}: no such bag")
    try:
        records = list(_read_whole(path, kinds))
    except Exception as error:  # a damaged file fails in any of the reader's layers
        records = [r for file in bag_files(path) for r in salvage(file) if r[1] in kinds]
        if not records:
            raise InputError(
                f"{path}: expected a rosbag2 (MCAP or sqlite3), but found no messages: {error}"
            ) from None
        _LOG.warning(
            "%s has no index, or was cut short; reading the %d messages that are whole",
            path,
            len(records),
        )
    types, entries, unreadable = {}, defaultdict(list), 0
    for topic, kind, time, data in sorted(records, key=lambda record: record[2]):
        try:
            data = decompressed(data)
            entries[topic].append(Entry(time, typestore().deserialize_cdr(data, kind), data))
            types[topic] = kind
        except Exception:
            unreadable += 1
    if unreadable:
        _LOG.warning("%s: %d message(s) could not be decoded, and are left out", path, unreadable)
    return Recording(types, {topic: entries[topic] for topic in types})


def _read_whole(path: Path, kinds: set[str]) -> Iterator[tuple[str, str, int, bytes]]:
    with Reader(path.parent if path.name == "metadata.yaml" else path) as reader:
        if wanted := [
            connection for connection in reader.connections if connection.msgtype in kinds
        ]:
            for connection, time, data in reader.messages(wanted):
                yield connection.topic, connection.msgtype, time, bytes(data)
