"""The keys of a scenario file that shape the feedback: sensors, template and gains."""

import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from cctmpc_ros.arrays import as_array, as_matrix, show
from cctmpc_ros.design.invariant import certified_rci
from cctmpc_ros.design.synthesis import DesignOptions
from cctmpc_ros.errors import InputError, NoTubeError
from cctmpc_ros.geometry.template import Template
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.problem.stage_set import StageSet, check_fit
from cctmpc_ros.scenario import gains_file, template_file
from cctmpc_ros.scenario.document import Section
from cctmpc_ros.scenario.model_section import field_names
from cctmpc_ros.sensing import Gains, Sensors

_LOG = logging.getLogger(__name__)
SENSOR_KEYS = (
    *("measured", "matrix", "noise", "delay", "drive_delay", "jitter", "one_lost_in"),
    *("frame_rate", "stamp_error", "lost", "late"),
)


def read_sensors(root: Section, system: UncertainSystem) -> Sensors | None:
    """Return the ``sensors`` block, if there is one."""
    if "sensors" not in root:
        return None
    section = root.section("sensors", SENSOR_KEYS)
    with section.blame():
        return Sensors.of(system, **section.given())


def read_gains(
    controller: Section, system: UncertainSystem, sensors: Sensors | None, folder: Path
) -> Gains | None:
    """Return ``controller.gains``, if they are given."""
    if controller.get("gains", "auto") == "auto":
        return None
    section = controller.section("gains", ("file", *gains_file.KEYS))
    if "file" in section:
        with section.blame("file"):
            section = gains_file.gains_section(folder / Path(str(section["file"])).expanduser())
    return gains_file.read_gains(section, system, sensors or Sensors.of(system))


def read_template(
    root: Section, system: UncertainSystem, folder: Path
) -> tuple[DesignOptions, Callable[..., Template]]:
    """Return the options for design, and a function that finds the template.

    Sensors and a rate limit change the model that is planned. The function then takes that model.
    """
    options, changed = DesignOptions(), "sensors" in root or system.input_rate is not None
    if root.get("template", "auto") == "auto":
        return options, partial(_designed, system, options)
    if not isinstance(root["template"], dict):
        raise root.error(
            f"expected auto, or a mapping such as {{file: ...}}, got {show(root['template'])}",
            "template",
        )
    section = root.section(
        "template", ["file", "facets", "offsets", "blocks", *field_names(DesignOptions)]
    )
    source = next((key for key in ("file", "facets", "blocks") if key in section), None)
    for key in section.given(source or "", "offsets" if source == "facets" else ""):
        if source or key == "offsets":
            raise section.error(f"this key does not go with {source or 'a design'}", key)
    with section.blame():
        if source is None:
            options = DesignOptions(**section.given())
            return options, partial(_designed, system, options)
        if source == "file":
            path = folder / Path(str(section["file"])).expanduser()
            shipped = template_file.shipped_templates() / f"{section['file']}.yaml"
            if not os.path.exists(path) and os.path.isfile(shipped):
                path = shipped
            if not changed:
                return options, lambda model=system: template_file.fitting_template(path, model)
            template = template_file.load_template(path).template
        elif source == "blocks":
            template = template_file.read_blocks(section)
        else:
            flat = np.ndim(as_array(section["facets"], "facets")) < 2
            columns = None if changed and not flat else system.state_count
            facets = as_matrix(section["facets"], "facets", columns=columns)
            template = Template.from_facets(facets, system.input_count, section.get("offsets"))
        if changed:
            return options, lambda model=system: _given_or_designed(template, model)
        check_fit(system, template)
    return options, lambda model=system: template


def _designed(
    system: UncertainSystem, options: DesignOptions, model: UncertainSystem | None = None
) -> Template:
    return template_file.cached_template(model or system, options)


def _given_or_designed(template: Template, model: UncertainSystem) -> Template:
    try:
        certified_rci(StageSet(model, template))
    except (InputError, NoTubeError) as error:
        _LOG.warning("the given template does not serve the sensors or the rate limit: %s", error)
        return template_file.cached_template(model)
    return template
