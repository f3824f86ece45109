"""Reading and writing rosbag2 recordings, with no need for ROS."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import interfaces
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from cctmpc_ros.errors import InputError
from cctmpc_ros.paths import data_folder
from cctmpc_ros.ros.salvage import salvage

_LOG = logging.getLogger(__name__)
_FLUSH_BYTES = 2**16


class Entry(NamedTuple):
    """A recorded message, with the time at which it was received."""

    time: int
    message: Any
    data: bytes


@cache
def typestore() -> Typestore:
    """Return ROS 2's message types, with this package's."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for file in sorted((data_folder() / "msg").glob("*.msg")):
        store.register(get_types_from_msg(file.read_text("utf-8"), f"cctmpc_ros/msg/{file.stem}"))
    return store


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
        files = (
            sorted(p for p in path.glob("*") if p.suffix in (".mcap", ".db3"))
            if path.is_dir()
            else [path]
        )
        records = [record for file in files for record in salvage(file) if record[1] in kinds]
        if not records:
            raise InputError(
                f"{path}: expected a rosbag2 (MCAP or sqlite3), but found no messages: {error}"
            ) from None
        _LOG.warning(
            "%s was cut short or is damaged; reading the %d messages that are whole",
            path,
            len(records),
        )
    types, entries, unreadable = {}, defaultdict(list), 0
    for topic, kind, time, data in sorted(records, key=lambda record: record[2]):
        try:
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


class BagWriter:
    """Writes an MCAP bag that `ros2 bag play` reads, and flushes it often in case of a crash."""

    def __init__(self, path: Path) -> None:
        try:
            if path.is_dir() and not any(path.iterdir()):
                path.rmdir()
            if path.exists():
                raise InputError(f"{path}: exists already; a recording needs a new or empty folder")
            self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except OSError as error:
            raise InputError(f"{path}: cannot write: {error.strerror}") from None
        self._connections: dict[str, Any] = {}
        self._flushed, self._pending = 0, 0

    def add_topic(self, topic: str, kind: str, *, depth: int, latched: bool) -> None:
        """Declare a topic with a reliable publisher."""
        forever = interfaces.QosTime(9223372036, 854775807)
        durability = interfaces.QosDurability
        qos = interfaces.Qos(
            interfaces.QosHistory.KEEP_LAST,
            depth,
            interfaces.QosReliability.RELIABLE,
            durability.TRANSIENT_LOCAL if latched else durability.VOLATILE,
            forever,
            forever,
            interfaces.QosLiveliness.AUTOMATIC,
            forever,
            avoid_ros_namespace_conventions=False,
        )
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=typestore(), offered_qos_profiles=[qos]
        )

    def write(self, topic: str, time: int, data: bytes) -> None:
        """Add a serialised message."""
        self._writer.write(self._connections[topic], time, data)
        self._pending += len(data)
        if time - self._flushed >= 10**9 or self._pending >= _FLUSH_BYTES:
            # rosbags has no public way to flush, and would hold back a megabyte.
            storage: Any = self._writer.storage
            if storage.chunk.msgs:
                storage.close_chunk()
            storage.bio.flush()
            self._flushed, self._pending = time, 0

    def close(self) -> None:
        self._writer.close()
