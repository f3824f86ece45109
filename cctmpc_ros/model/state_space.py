"""Models from python-control and SciPy, and models in continuous time."""

from dataclasses import replace
from typing import Any

import numpy as np

from cctmpc_ros.arrays import as_number, show
from cctmpc_ros.errors import InputError
from cctmpc_ros.model._known import KnownInputs
from cctmpc_ros.model._vertices import Vertices
from cctmpc_ros.model.discretize import _varying, hold_offset, zero_order_hold
from cctmpc_ros.model.disturbance import Disturbance


def held_arguments(pairs: Vertices, options: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `UncertainSystem.from_vertices` for the pairs of ``dx/dt``.

    The disturbance, and the error of a forecast, may vary freely within a tick.
    """
    tick, offset = options["sample_time"], options.get("periodic_offset")
    vertices, disturbance = zero_order_hold(pairs, tick, options.get("disturbance"))
    ripples = np.zeros(len(vertices[0][0]))
    swings = np.zeros((len(ripples), 0))
    if disturbance:
        swings, ripples = _varying(pairs, tick, options["disturbance"], split=True)
    if offset is not None:
        offset, error = hold_offset(pairs, tick, offset)
        disturbance = (disturbance or Disturbance.none(len(error))).widened(error)
    if options.get("known_inputs") is not None:
        known = KnownInputs.of(options["known_inputs"], len(vertices[0][0]))
        columns = [hold_offset(pairs, tick, column[None]) for column in known.matrix.T]
        error = np.transpose([error for _, error in columns]) @ (known.largest + known.error)
        disturbance = (disturbance or Disturbance.none(len(error))).widened(error)
        matrix = np.vstack([column for column, _ in columns]).T
        options = options | {"known_inputs": replace(known, matrix=matrix)}
        missed = Disturbance.box(-known.error, known.error, known.matrix)
        ripples = ripples + _varying(pairs, tick, missed, split=False)[1]
    if disturbance:
        disturbance = disturbance._with_ripple(swings, ripples)
    held = {"vertices": vertices, "disturbance": disturbance, "periodic_offset": offset}
    return options | held | {"continuous": pairs}


def state_space_arguments(models: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return those keywords for ``StateSpace`` objects. ``options`` win over what they say."""
    models = list(models) if isinstance(models, list | tuple) else [models]
    if not models or not all(hasattr(m, name) for m in models for name in (*"ABCD", "dt")):
        raise InputError(
            f"models: expected StateSpace objects, got {show(models)}; convert a transfer "
            "function with control.ss or to_ss"
        )
    first, pairs = models[0], [(model.A, model.B) for model in models]
    for index, model in enumerate(models):
        same = np.array_equal(model.C, first.C) and np.array_equal(model.D, first.D)
        if model.dt != first.dt or not (same or "output" in options):
            raise InputError(f"models[{index}]: expected the dt, C and D of the first")
    own: dict[str, Any] = {} if "output" in options else {"output": first.C, "feedthrough": first.D}
    for key, labels in (("states", "state_labels"), ("inputs", "input_labels")):
        own[key] = getattr(first, labels, None)
    if first.dt and first.dt is not True:
        own["sample_time"] = first.dt
    options = own | options
    tick = as_number(options.get("sample_time"), "sample_time", 1e-6)
    if not np.isclose(tick, own.get("sample_time", tick), rtol=1e-9, atol=0):
        raise InputError(f"sample_time: expected the model's dt of {first.dt:g}, got {tick:g}")
    return options | {"vertices": pairs} if first.dt else held_arguments(pairs, options)
