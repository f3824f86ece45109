"""What the page says of a path that will not be followed."""

import re
from contextlib import suppress

from cctmpc_ros.errors import CctmpcError
from cctmpc_ros.model._conditions import Conditions
from cctmpc_ros.model.schedule import Signals
from cctmpc_ros.scenario import Scenario
from cctmpc_ros.simulation.pace import find_shortfall, rounded_down

_NEARLY_ALL = 0.95  # of its swing; a path that keeps so much is missed in another way


def advise(scenario: Scenario, signals: Signals, conditions: Conditions) -> str:
    """Return what holds a reference back and what would work, or "" if it will be followed.

    This solves and simulates for up to some seconds.
    """
    found = None
    with suppress(CctmpcError):  # the controller says why it rejects the same
        found = find_shortfall(scenario, signals.apply(scenario.schedule, 0), conditions)
    if found is None:
        return ""
    is_guarded = scenario.feedback.has_planned_margins and found.share is not None
    cause = "the room that the guard needs to brake" if is_guarded else "the cost of the inputs"
    if found.bound:
        cause = _named(found.bound, is_plate=bool(scenario.rig and not conditions.rows))
    if found.share is None:
        ends = zip(scenario.system.output_names, found.middle.round(4) + 0.0, strict=True)
        place = ", ".join(f"{name} = {value:.3g}" for name, value in ends)
        return f"That point is out of reach: {cause} holds the plant back, at {place}."
    cures = [f"A period of {found.seconds:.3g} s works."] if found.seconds else []
    if found.size:
        cures.append(f"In this period, {rounded_down(100 * found.size):g} % of the size works.")
    cures = cures or ["No period or size helps; move the path away from that bound."]
    missed = f"Only {100 * found.share:.0f} % of this path will be followed"
    missed = missed if found.share < _NEARLY_ALL else "This path will be missed"
    return f"{missed}: {cause} holds it back. {' '.join(cures)}"


def _named(bound: str, *, is_plate: bool) -> str:
    """Return a bound, which is in words or an inequality, as the subject of a sentence."""
    if is_plate and set(re.findall(r"\b[a-z_]+\b", bound)) == {"x", "y"}:
        return "the plate's edge"
    return bound if bound.startswith("the ") else f"the bound {bound}"
