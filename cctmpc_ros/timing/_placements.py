"""Where a node has placed latched rows that have no stamp, kept for the node that follows it.

Such rows begin at the next tick. A restarted node hears them again, and must not move them.
"""

import json
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from weakref import WeakKeyDictionary

from cctmpc_ros.errors import InputError
from cctmpc_ros.paths import write_atomically

_LOG = logging.getLogger(__name__)
_FORMAT = 1
_REMEMBERED = 200  # messages


class Placements:
    """A message is known by the time at which it was published, in nanoseconds."""

    def __init__(self, path: Path) -> None:
        self._path, self._times = path, _read(path)
        self._sent: WeakKeyDictionary[object, int] = WeakKeyDictionary()
        self._latched = dict.fromkeys(self._times)
        self._writer = ThreadPoolExecutor(1)  # a disk must not hold up a tick
        self._unsaved: list[list[int]] | None = None
        self._has_warned = False

    def expect(self, rows: object, sent: int) -> None:
        """Take note of the message from which some rows were read."""
        if sent:
            self._sent[rows] = sent

    def note_latched(self, sent: int) -> None:
        """Take note that a message can be heard again."""
        if sent not in self._latched:
            self._latched = dict.fromkeys([*self._latched, sent][-_REMEMBERED:])
            self._save(sent)

    def first_placed(self, rows: object, next_tick: int) -> int:
        """Return the time at which rows begin: that of the next tick, unless they have begun."""
        if (sent := self._sent.get(rows)) is None:
            return next_tick
        if self._times.get(sent, next_tick + 1) > next_tick:
            self._times[sent] = next_tick
            if len(self._times) > 2 * _REMEMBERED:
                self._times = {k: v for k, v in self._times.items() if k in self._latched}
                self._times[sent] = next_tick
            self._save(sent)
        return self._times[sent]

    def close(self) -> None:
        self._writer.shutdown()

    def _save(self, sent: int) -> None:
        if sent in self._latched and sent in self._times:
            self._unsaved = [[k, v] for k, v in self._times.items() if k in self._latched]
            self._writer.submit(self._write, self._unsaved)

    def _write(self, pairs: list[list[int]]) -> None:
        if pairs is not self._unsaved:  # a newer list waits behind this one
            return
        try:
            write_atomically(self._path, json.dumps({"format": _FORMAT, "placed": pairs}))
        except InputError as error:
            if not self._has_warned:
                _LOG.warning("a restart would move latched rows that have no stamp: %s", error)
            self._has_warned = True


def _read(path: Path) -> dict[int, int]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != _FORMAT:
            raise ValueError(f"expected format {_FORMAT}, got {stored['format']}")
        return {int(sent): int(time) for sent, time in stored["placed"]}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
        _LOG.warning("%s: not read, so latched rows with no stamp begin anew: %r", path, error)
        return {}
