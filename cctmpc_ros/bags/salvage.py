"""The messages that are whole in a bag file that was cut short, or has lost its folder.

rosbags refuses such a file, and the ``mcap`` package gives up a chunk that is not whole, which
for a short recording is all of it.
"""

import io
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import lz4.frame
import zstandard

Record = tuple[str, str, int, bytes]  # topic, type, time, data

_MAGIC = b"\x89MCAP0\r\n"
_ZSTD = b"\x28\xb5\x2f\xfd"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 3, 4, 5, 6


def bag_files(path: Path) -> list[Path]:
    """Return a bag's files. Where a crash left one both plain and compressed, the plain one."""
    if not path.is_dir() and path.name != "metadata.yaml":
        return [path]
    files = sorted((path if path.is_dir() else path.parent).iterdir())
    plain = [file for file in files if file.suffix in (".mcap", ".db3")]
    packed = [file for file in files if file.name.endswith((".mcap.zstd", ".db3.zstd"))]
    return plain + [file for file in packed if file.with_suffix("") not in plain]


def decompressed(data: bytes) -> bytes:
    """Return a message as it was sent. rosbag2 may have compressed each on its own."""
    return _inflate("zstd", memoryview(data)) if data.startswith(_ZSTD) else data


def salvage(file: Path) -> list[Record]:
    """Return what can be read of an ``.mcap`` or ``.db3`` file, which may be compressed."""
    if file.suffix == ".zstd":
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder, file.stem)
            plain.write_bytes(_inflate("zstd", memoryview(file.read_bytes())))
            return salvage(plain)
    records: list[Record] = []
    with suppress(OSError, sqlite3.Error, struct.error, KeyError, ValueError):
        for record in _from_sqlite(file) if file.suffix == ".db3" else _from_mcap(file):
            records.append(record)
    return records


def _from_sqlite(file: Path) -> Iterator[Record]:
    with tempfile.TemporaryDirectory() as folder:
        for part in file.parent.iterdir():  # SQLite repairs in place, from its journal
            if part.name.startswith(file.name):
                shutil.copyfile(part, Path(folder, part.name))
        with closing(sqlite3.connect(Path(folder, file.name))) as database:
            database.execute("PRAGMA writable_schema = ON")  # accepts a file that is too short
            topics = {
                row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")
            }
            for topic, time, data in database.execute(
                "SELECT topic_id, timestamp, data FROM messages"
            ):
                yield topics[topic][0], topics[topic][1], time, bytes(data or b"")


def _from_mcap(file: Path) -> Iterator[Record]:
    data = memoryview(file.read_bytes())
    if data[: len(_MAGIC)] != _MAGIC:
        return
    schemas, channels = {0: ""}, {}
    for code, body in _records(data[len(_MAGIC) :]):
        if code == _SCHEMA:
            schemas[struct.unpack_from("<H", body)[0]] = _string(body, 2)
        elif code == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            channels[channel] = _string(body, 4), schemas[schema]
        elif code == _MESSAGE:
            channel, _, time = struct.unpack_from("<HIQ", body)
            yield *channels[channel], time, bytes(body[22:])


def _records(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 9 <= len(data):
        code, length = struct.unpack_from("<BQ", data, at)
        body, at = data[at + 9 : at + 9 + length], at + 9 + length
        if code == _CHUNK:
            compression = _string(body, 28)
            yield from _records(memoryview(_inflate(compression, body[40 + len(compression) :])))
        elif len(body) == length:
            yield code, body


def _string(body: memoryview, at: int) -> str:
    return bytes(body[at + 4 : at + 4 + struct.unpack_from("<I", body, at)[0]]).decode()


def _inflate(compression: str, data: memoryview) -> bytes:
    if not compression:
        return bytes(data)
    parts, source = [], io.BytesIO(data)
    reader = partial(zstandard.ZstdDecompressor().stream_reader, read_across_frames=True)
    with (
        suppress(Exception),
        (reader if compression == "zstd" else lz4.frame.open)(source) as stream,
    ):
        while part := stream.read(4096):
            parts.append(part)
    return b"".join(parts)
