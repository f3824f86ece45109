"""Keys into a document, as ``--set`` spells them: ``model.vertices[0].B[1]``."""

import re
from copy import copy, deepcopy
from typing import Any

import numpy as np

from cctmpc_ros.arrays import show
from cctmpc_ros.errors import InputError


def find_value(data: Any, key: str) -> Any:
    """Return the value at a key, or None if a mapping lacks it."""
    for step in _steps(key):
        if data is None:
            break
        data = _entry(data, step, key)
    return data


def replace_value(data: Any, key: str, value: Any) -> None:
    """Put a value at a key. Mappings on the way are made where there are none."""
    *way, last = steps = _steps(key)
    for step, following in zip(way, steps[1:], strict=True):
        inner = _entry(data, step, key)
        if isinstance(following, str) and not isinstance(inner, dict):
            inner = {}
        elif following == 0 and isinstance(inner, dict):
            inner = [inner]
        data[step] = copy(inner)  # an anchor may share it with another place
        data = data[step]
    _entry(data, last, key)
    data[last] = value.tolist() if isinstance(value, np.ndarray | np.generic) else deepcopy(value)


def _steps(key: str) -> list[str | int]:
    steps = re.findall(r"\[(\d+)\]|([^.\[]+)", key)
    return [int(index) if index else name for index, name in steps] or [key]


def _entry(data: Any, step: str | int, key: str) -> Any:
    if isinstance(data, dict) and (isinstance(step, str) or step == 0):
        return data if step == 0 else data.get(step)
    if isinstance(step, str) or not isinstance(data, list) or step >= len(data):
        raise InputError(f"{key}: there is no entry {step} in {show(data)}; lists count from 0")
    return data[step]
