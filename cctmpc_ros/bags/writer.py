"""Writing a rosbag2 recording in MCAP, with no need for ROS."""

from pathlib import Path
from typing import Any

import yaml
from mcap.writer import CompressionType, Writer

from cctmpc_ros.bags.typestore import typestore
from cctmpc_ros.errors import InputError

_CHUNK_BYTES = 4096  # the most that a crash loses; rosbags' writer would hold back a megabyte
_FOREVER = {"sec": 9223372036, "nsec": 854775807}


class BagWriter:
    """Writes a bag that `ros2 bag play` reads, in the layout of rosbag2's version 8."""

    def __init__(self, path: Path) -> None:
        try:
            if path.exists() and (not path.is_dir() or any(path.iterdir())):
                raise InputError(f"{path}: exists already; a recording needs a new or empty folder")
            path.mkdir(parents=True, exist_ok=True)
            self._path = path / f"{path.resolve().name}.mcap"
            self._file = self._path.open("wb")
        except OSError as error:
            raise InputError(f"{path}: cannot write: {error.strerror}") from None
        self._writer = Writer(self._file, _CHUNK_BYTES, CompressionType.NONE)
        self._writer.start(profile="ros2")
        self._channels: dict[str, int] = {}
        self._topics: dict[str, dict[str, Any]] = {}
        self._span: tuple[int, int] | None = None

    def add_topic(self, topic: str, kind: str, *, depth: int, latched: bool) -> None:
        """Declare a topic with a reliable publisher."""
        # The numbers are rmw's: keep the last, reliable, transient local or volatile, automatic.
        profile: dict[str, Any] = {"history": 1, "depth": depth, "reliability": 1}
        profile |= {"durability": 1 if latched else 2, "liveliness": 1}
        for key in ("deadline", "lifespan", "liveliness_lease_duration"):
            profile[key] = dict(_FOREVER)
        offered = yaml.safe_dump([profile | {"avoid_ros_namespace_conventions": False}])
        definition = typestore().generate_msgdef(kind, ros_version=2)[0]
        schema = self._writer.register_schema(kind, "ros2msg", definition.encode())
        self._channels[topic] = self._writer.register_channel(
            topic, "cdr", schema, {"offered_qos_profiles": offered}
        )
        described = {"name": topic, "type": kind, "serialization_format": "cdr"}
        described |= {"offered_qos_profiles": offered}
        described |= {"type_description_hash": typestore().hash_rihs01(kind)}
        self._topics[topic] = {"topic_metadata": described, "message_count": 0}

    def write(self, topic: str, time: int, data: bytes) -> None:
        """Add a serialised message."""
        self._writer.add_message(self._channels[topic], time, data, time)
        self._file.flush()
        self._topics[topic]["message_count"] += 1
        first, last = self._span or (time, time)
        self._span = min(first, time), max(last, time)

    def close(self) -> None:
        first, last = self._span or (0, 0)

        def extent() -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": first},
                "duration": {"nanoseconds": last - first},
                "message_count": sum(topic["message_count"] for topic in self._topics.values()),
            }

        metadata = extent() | {
            "version": 8,
            "storage_identifier": "mcap",
            "relative_file_paths": [self._path.name],
            "files": [extent() | {"path": self._path.name}],
            "topics_with_message_count": list(self._topics.values()),
            "compression_format": "",
            "compression_mode": "",
            "custom_data": None,
            "ros_distro": "",
        }
        self._writer.add_metadata("rosbag2", {"serialized_metadata": yaml.safe_dump(metadata)})
        self._writer.finish()
        self._file.close()
        text = yaml.safe_dump({"rosbag2_bagfile_information": metadata})
        self._path.with_name("metadata.yaml").write_text(text, encoding="utf-8")
