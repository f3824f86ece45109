"""The numbers of a scenario that are to be fitted, and the model that they give."""

import math
import re
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from cctmpc_ros.arrays import Array, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.identification.log_model import LogModel, listed, written_model
from cctmpc_ros.limits import MAX_FITTED, MAX_PENDING, check_limit
from cctmpc_ros.model._camera import Camera, state_frame
from cctmpc_ros.model.ball_plate import axis_model
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.scenario.keys import find_value, replace_value

RIG, DELAY = "model.ball_plate", "sensors.delay"
# No key of a file: the acceleration for a radian of tilt. It is written as the ball's inertia.
GAIN = f"{RIG}.gain"
# Nor is this: an acceleration in proportion to the position, from the plate's turning or a warp.
# It would bias the lag, so it is fitted too, and is then left to the bound on the pushes.
BOWL = f"{RIG}.bowl"
_RIG_SCALES = {"gain": 1, "gravity": 1, "ball_inertia": 0.4, "servo_lag": 0.02, "ball_radius": 0.01}
_RIG_SCALES |= {"level": 0.02, "camera": 1}
# The camera's angle is fitted, and so is the logarithm of the ratio of its two scales.
_ANGLE, _ASPECT = f"{RIG}.camera.angle", f"{RIG}.camera.aspect"
_LAG, _KNOWN = f"{RIG}.servo_lag", "model.known_inputs.matrix"
_FITTABLE = ("model.vertices", "model.periodic_offset", "sensors.matrix", DELAY, _KNOWN)


@dataclass(frozen=True)
class Parameter:
    """One number. ``scale`` is a size that it might have, also where ``start`` is 0."""

    key: str
    start: float
    scale: float
    lowest: float = -np.inf
    highest: float = np.inf


class Parameters:
    """The numbers under some keys. With no keys, a rig's gain, lag, delay and level."""

    def __init__(self, scenario: Scenario, keys: Sequence[str], *, defaults: bool = True) -> None:
        self._scenario, self._mean = scenario, written_model(scenario)[0]
        self._data = {
            key: deepcopy(scenario.document.get(key) or {}) for key in ("model", "sensors")
        }
        replace_value(self._data, DELAY, self._mean.delay)
        if rig := scenario.rig:
            self._gain = rig.rolling_factor * rig.gravity
            replace_value(
                self._data, RIG, asdict(rig) | {"gain": self._gain, "level": [*rig.level]}
            )
            self._camera = camera = rig.camera or Camera()
            aspect = np.log(camera.scale[0] / camera.scale[1])
            replace_value(self._data, f"{RIG}.camera", {"angle": camera.angle, "aspect": aspect})
            if defaults and not keys:
                keys = [GAIN, *[f"{RIG}.servo_lag"] * bool(rig.servo_lag), DELAY, f"{RIG}.level"]
                keys += [f"{RIG}.camera"] * bool(rig.camera)
        elif not self._data["model"].get("periodic_offset"):
            self._data["model"]["periodic_offset"] = self._mean.offset.tolist()
        if self._mean._known is not None:
            replace_value(self._data, _KNOWN, self._mean._known)
        found = {leaf: value for key in keys for leaf, value in self._leaves(key)}
        found |= {BOWL: 0.0} if rig and found else {}
        check_limit("numbers to fit", len(found), MAX_FITTED)
        self.all = [Parameter(key, value, 1.0) for key, value in found.items()]
        self.all = [self._sized(index) for index in range(len(self.all))]

    def _leaves(self, key: str) -> Iterator[tuple[str, float]]:
        rig = self._scenario.rig
        allowed = [f"{RIG}.{name}" for name in _RIG_SCALES] + [DELAY] if rig else _FITTABLE
        if not any(key == each or key.startswith((f"{each}[", f"{each}.")) for each in allowed):
            raise InputError(
                f"--fit: expected a key under {', '.join(allowed)}, got {key!r}; the bounds on "
                "disturbance and noise are found in any case"
            )
        if key == f"{RIG}.servo_lag" and rig and not rig.servo_lag:
            raise InputError(f"--fit: {key} is 0, so the command is no tilt; give it a first guess")
        value = find_value(self._data, key)
        if isinstance(value, Real):
            yield key, float(value)
        elif isinstance(value, list | dict) and value:
            is_list = isinstance(value, list)
            for inner in range(len(value)) if is_list else value:
                yield from self._leaves(f"{key}[{inner}]" if is_list else f"{key}.{inner}")
        else:
            raise InputError(f"--fit: expected numbers at {key}, got {show(value)}")

    def _sized(self, index: int) -> Parameter:
        key, start, tick = self.all[index].key, self.all[index].start, self._mean.tick
        if key == DELAY:
            return Parameter(key, start, tick, 0, MAX_PENDING * tick)
        if self._scenario.rig:
            name = re.split(r"[.\[]", key.removeprefix(f"{RIG}."))[0]
            lowest = {"servo_lag": tick / 50, "ball_inertia": 0, "ball_radius": 0}
            return Parameter(
                key, start, max(abs(start), _RIG_SCALES.get(name, 0.1)), lowest.get(name, -np.inf)
            )
        # An entry of a matrix is large if it moves a state by a tenth of its size in a tick.
        system, values = self._scenario.system, self.starts
        x, u = system.state_scale, system.input_scale
        before, after = self.model(values), self.model(values + np.eye(len(values))[index])
        moves = np.hstack(
            [(after.a - before.a) * x, (after.b - before.b) * u, (after.offset - before.offset).T]
        )
        if before._known is not None and after._known is not None:
            sizes = np.maximum(system._stated.known.largest / 4, 1e-3)
            moves = np.hstack([moves, (after._known - before._known) * sizes])
        effect = np.abs(moves / x[:, None]).max() * (tick if before.continuous else 1)
        effect += (np.abs(after.c - before.c) @ x / (np.abs(before.c) @ x)).max()
        return Parameter(key, start, max(abs(start), 0.1 / effect))

    @property
    def starts(self) -> Array:
        return np.array([parameter.start for parameter in self.all])

    @property
    def moves_offset(self) -> bool:
        """Whether the known term is among what is fitted."""
        return any("periodic_offset" in parameter.key for parameter in self.all)

    def model(self, values: Array) -> LogModel:
        """Return the mean model with these values. They need not make a valid scenario."""
        data, mean = self._with(values), self._mean
        model, n = data["model"], len(mean.a)
        mean = replace(mean, delay=data["sensors"]["delay"])
        if self._scenario.rig:
            rig = model["ball_plate"]
            gain = rig["gain"] / self._gain * rig["gravity"] / (1 + rig["ball_inertia"])
            parts = axis_model(gain, rig["servo_lag"], rig["ball_radius"])
            a, b, pushes = (block_diag(part, part) for part in parts)
            a[[1, n // 2 + 1], [0, n // 2]] += rig.get("bowl", 0)
            offset = gain * pushes[:, ::2] @ rig["level"]
            frame = state_frame(self._seen(rig["camera"]).matrix, n // 2)
            a, offset = frame @ a @ np.linalg.inv(frame), (frame @ offset)[None]
            return replace(mean, a=a, b=frame @ b, pushes=frame @ pushes, offset=offset)
        if mean._known is not None:
            mean = replace(mean, _known=np.reshape(find_value(data, _KNOWN), (n, -1)))
        a, b = (
            np.mean([np.reshape(pair[key], (n, -1)) for pair in listed(model["vertices"])], axis=0)
            for key in "AB"
        )
        c = np.array(data["sensors"].get("matrix") or mean.c, dtype=float).reshape(-1, n)
        return replace(mean, a=a, b=b, c=c, offset=np.reshape(model["periodic_offset"], (-1, n)))

    def _seen(self, fitted: dict[str, float]) -> Camera:
        stretch = np.exp(np.clip(fitted["aspect"], -9, 9) * np.array([0.5, -0.5]))
        scale = np.sqrt(np.prod(self._camera.scale)) * stretch
        return replace(self._camera, angle=math.remainder(fitted["angle"], 2 * np.pi), scale=scale)

    def _with(self, values: Array) -> dict[str, Any]:
        data = dict(self._data)
        for parameter, value in zip(self.all, values, strict=True):
            replace_value(data, parameter.key, float(value))
        return data

    def changes(self, values: Array) -> dict[str, Any]:
        """Return the keys of a scenario file that state these values."""
        data, keys = self._with(values), [parameter.key for parameter in self.all]
        if not (rig := self._scenario.rig):
            whole = [each for each in _FITTABLE if any(key.startswith(each) for key in keys)]
            return {key: find_value(data, key) for key in whole}
        found = {key: find_value(data, key) for key in (key.partition("[")[0] for key in keys)}
        found.pop(BOWL, None)
        camera, gain = self._seen(find_value(data, f"{RIG}.camera")), found.pop(GAIN, None)
        if gain is not None and gain > 0 and rig.camera and not 0 <= rig.gravity / gain - 1 <= 1:
            camera, gain = replace(camera, scale=np.multiply(camera.scale, gain / self._gain)), None  # type: ignore[arg-type]
        if rig.camera or _ANGLE in found or _ASPECT in found:
            found = {key: value for key, value in found.items() if key not in (_ANGLE, _ASPECT)}
            found[f"{RIG}.camera"] = _camera_data(camera)
        if gain is not None:
            if gain <= 0:
                raise InputError(
                    f"the gain is {gain:.3g}: in this log a positive tilt sends the ball the "
                    "negative way; reverse the sign of the drives or of the tracker"
                )
            # No ball has an inertia outside [0, 1]. Such a gain comes from a linkage.
            if 0 <= (inertia := rig.gravity / gain - 1) <= 1:
                found[f"{RIG}.ball_inertia"] = float(f"{inertia:.6g}")
            else:
                found[f"{RIG}.gravity"] = float(f"{gain / rig.rolling_factor:.6g}")
        return found


def _camera_data(camera: Camera) -> dict[str, Any]:
    """Return the keys of a scenario file that state a camera."""
    first, second = (float(f"{scale:.5g}") for scale in camera.scale)
    data = {"angle": float(f"{camera.angle:.5g}"), "mirrored": camera.mirrored}
    data |= {"scale": first if first == second else [first, second]}  # type: ignore[dict-item]
    return data | ({"center": [*camera.center]} if any(camera.center) else {})
