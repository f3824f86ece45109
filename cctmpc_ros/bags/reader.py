"""Reading rosbag2 recordings, with no need for ROS."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.rosbag2 import Reader

from cctmpc_ros.bags.salvage import bag_files, decompressed, salvage
from cctmpc_ros.bags.typestore import typestore, typestore_with
from cctmpc_ros.bags.writer import BagWriter
from cctmpc_ros.errors import InputError

_LOG = logging.getLogger(__name__)
__all__ = ["BagWriter", "Entry", "Recording", "read_bag", "typestore"]


class Entry(NamedTuple):
    """A recorded message, with the time at which it was received."""

    time: int
    message: Any
    data: bytes


@dataclass(frozen=True, eq=False)
class Recording:
    """The type and the messages of each topic, in order of time.

    Attributes:
        listed: The type of every topic in the bag, read or not.
    """

    types: dict[str, str]
    entries: dict[str, list[Entry]]
    listed: dict[str, str] = field(default_factory=dict)

    def messages(self, topic: str | None) -> list[Any]:
        """Return the messages of a topic; none if it is None."""
        return [entry.message for entry in self.entries.get(topic or "", [])]


def read_bag(
    path: Path, kinds: set[str], also: Callable[[str], bool] = lambda topic: False
) -> Recording:
    """Read the topics of these types from a bag's folder, or from one of its files.

    ``also`` picks more topics by name, of any type that the bag defines. A recording that was cut
    short is read as far as it goes, with a warning.
    """
    if not path.exists():
        raise InputError(f"{path}: no such bag")
    listed: dict[str, str] = {}
    definitions: dict[str, Any] = {}

    def is_wanted(topic: str, kind: str, definition: Any = None) -> bool:
        listed[topic] = kind
        if also(topic) and definition and kind not in typestore().types:
            definitions[kind] = definition
        return kind in kinds or also(topic)

    try:
        records = list(_read_whole(path, is_wanted))
    except Exception as error:  # a damaged file fails in any of the reader's layers
        records = [r for file in bag_files(path) for r in salvage(file) if is_wanted(*r[:2])]
        if not records:
            raise InputError(
                f"{path}: expected a rosbag2 (MCAP or sqlite3), but found no messages: {error}"
            ) from None
        _LOG.warning(
            "%s has no index, or was cut short; reading the %d messages that are whole",
            path,
            len(records),
        )
    store = typestore_with(definitions) if definitions else typestore()
    types, entries, unreadable = {}, defaultdict(list), 0
    for topic, kind, time, data in sorted(records, key=lambda record: record[2]):
        try:
            data = decompressed(data)
            entries[topic].append(Entry(time, store.deserialize_cdr(data, kind), data))
            types[topic] = kind
        except Exception:
            unreadable += 1
    if unreadable:
        _LOG.warning("%s: %d message(s) could not be decoded, and are left out", path, unreadable)
    return Recording(types, {topic: entries[topic] for topic in types}, listed)


def _read_whole(
    path: Path, is_wanted: Callable[[str, str, Any], bool]
) -> Iterator[tuple[str, str, int, bytes]]:
    with Reader(path.parent if path.name == "metadata.yaml" else path) as reader:
        if wanted := [c for c in reader.connections if is_wanted(c.topic, c.msgtype, c.msgdef)]:
            found = [
                (c.topic, c.msgtype, at, bytes(data)) for c, at, data in reader.messages(wanted)
            ]
            if len(found) < sum(connection.msgcount for connection in wanted):
                # rosbags skips a topic whose QoS in the storage is not that in metadata.yaml.
                topics = {connection.topic for connection in wanted}
                stored = [r for file in bag_files(path) for r in salvage(file) if r[0] in topics]
                found = max(found, stored, key=len)
            yield from found
