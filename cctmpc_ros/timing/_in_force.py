"""What a controller is working with, in words, for the log of a node that starts."""

from datetime import datetime

from cctmpc_ros.control.controller import Controller
from cctmpc_ros.model._conditions import BOUNDS, FORECAST
from cctmpc_ros.timing._origin import Origin

_FIRST_DATE = 946_684_800  # the year 2000, in seconds; a simulated clock may count from 0


def has_a_date(stamp: int) -> bool:
    """Tell whether a time in nanoseconds is on a clock that tells the date."""
    return stamp >= 1e9 * _FIRST_DATE


def said(stamp: int) -> str:
    """Return a time in nanoseconds as a local date and time, or else in seconds."""
    if not has_a_date(stamp):
        return f"{stamp / 1e9:.10g} s"
    return datetime.fromtimestamp(round(stamp / 1e9)).astimezone().isoformat(" ")


def in_force(controller: Controller, origin: Origin, sent: frozenset[str]) -> str:
    """Say which rows are the scenario's, and when its row 0 is. ``sent`` names the others."""
    signals = ["reference", "prices", *([FORECAST] if controller.system.known_names else [])]
    own = [name for name in signals if name not in sent]
    own.append("other bounds" if sent.intersection(BOUNDS) else "bounds")
    text = f"in force: the scenario's {', '.join(own)}"
    if origin.time is None:
        text += ", with row 0 at the first state, since no phase_origin is given"
    else:
        text += f", with row 0 at {said(origin.time)}"
    if names := sorted(name.replace("_", ".") for name in sent):
        return f"{text}; and as sent at run time: {', '.join(names)}"
    return f"{text}. Nothing that was sent to an earlier node holds until it is heard again"
