"""Template files, and the cache of designed templates."""

import hashlib
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cctmpc_ros.arrays import as_count, as_matrix, as_vector
from cctmpc_ros.design.invariant import certified_rci
from cctmpc_ros.design.synthesis import DesignOptions, design_template
from cctmpc_ros.errors import CctmpcError, InputError, NoTemplateError, NoTubeError
from cctmpc_ros.geometry.template import Block, Template
from cctmpc_ros.geometry.triple import Triple
from cctmpc_ros.model.system import UncertainSystem
from cctmpc_ros.paths import cache_folder, data_folder, write_atomically
from cctmpc_ros.problem.stage_set import StageSet, check_fit
from cctmpc_ros.scenario.document import Section, dump_yaml, parse_yaml
from cctmpc_ros.scenario.text import read_text

_LOG = logging.getLogger(__name__)
FORMAT = 1


@dataclass(frozen=True, eq=False)
class StoredTemplate:
    """A template, with the fingerprints of the model and options that it was designed for."""

    template: Template
    model: str
    options: str


def shipped_templates() -> Path:
    """Return the folder of the templates that come with the package."""
    return data_folder() / "resource" / "templates"


def block_data(template: Template) -> list[dict[str, Any]]:
    """Return the ``blocks`` of a file. The rest of each triple is worked out again on reading."""
    return [
        {
            "states": list(block.states),
            "inputs": list(block.inputs),
            "facets": block.triple.facets.tolist(),
            "offsets": block.triple.offsets.tolist(),
        }
        for block in template.blocks
    ]


def read_blocks(holder: Section) -> Template:
    """Return the template under the key ``blocks``."""
    blocks = []
    for section in holder.sections("blocks", ("states", "inputs", "facets", "offsets")):
        with section.blame():
            states, inputs = (
                tuple(as_count(index, key, 0, 1000) for index in as_vector(section[key], key))
                if section[key] != []
                else ()
                for key in ("states", "inputs")
            )
            facets = as_matrix(section["facets"], "facets", columns=len(states))
            blocks.append(Block(Triple.from_facets(facets, section.get("offsets")), states, inputs))
    with holder.blame("blocks"):
        return Template(tuple(blocks))


def save_template(
    path: Path, template: Template, system: UncertainSystem, options: DesignOptions
) -> None:
    """Write a template file."""
    data = {"format": FORMAT, "model": f"m{system.fingerprint}", "options": _digest(options)}
    text = dump_yaml(data | {"blocks": block_data(template)})
    write_atomically(path, f"# A cctmpc_ros template, written by `cctmpc design`.\n{text}")


def load_template(path: Path) -> StoredTemplate:
    """Read a template file."""
    root = _read_root(path)
    model = str(root.get("model", "")).removeprefix("m")
    return StoredTemplate(read_blocks(root), model, str(root.get("options", "")))


def _read_root(path: Path) -> Section:
    data = parse_yaml(read_text(path), str(path))
    Section(data, data if isinstance(data, dict) else ["blocks"], str(path)).check_format(FORMAT)
    return Section(data, ("format", "model", "options", "blocks"), str(path))


def cache_path(system: UncertainSystem, options: DesignOptions) -> Path:
    """Return where the template for this model and these options is cached."""
    return cache_folder() / f"{system.fingerprint}-{_digest(options)}.yaml"


def cached_template(system: UncertainSystem, options: DesignOptions | None = None) -> Template:
    """Return the cached or shipped template for this model, or design one and cache it."""
    options = options or DesignOptions()
    cached, wanted = cache_path(system, options), [f"m{system.fingerprint}", _digest(options)]
    for path in filter(Path.is_file, [cached, *sorted(shipped_templates().glob("*.yaml"))]):
        try:
            root = _read_root(path)
            if [root.get("model"), root.get("options")] == wanted:
                template = read_blocks(root)
                check_fit(system, template)
                return template
        except CctmpcError as error:
            _LOG.warning("ignoring a damaged cache file: %s", error)
    # A search that fails takes all of its time, so that is remembered too.
    failure = cached.with_suffix(f".{options.time_budget:g}s.failed")
    with suppress(InputError):
        if reason := read_text(failure):
            raise NoTemplateError(reason)
    _LOG.info("designing a template, for at most %g s", options.time_budget)
    try:
        template = design_template(system, options)
    except NoTemplateError as error:
        with suppress(InputError):
            write_atomically(failure, str(error))
        raise
    try:
        save_template(cached, template, system, options)
    except InputError as error:
        _LOG.warning("the template was not cached: %s", error)
    return template


def fitting_template(path: Path, system: UncertainSystem) -> Template:
    """Return a file's template. One that was designed for another model is certified again."""
    stored = load_template(path)
    advice = "run `cctmpc design` again, or use `template: auto`"
    if stored.model != system.fingerprint:
        try:
            certified_rci(StageSet(system, stored.template))
        except (InputError, NoTubeError) as error:
            raise NoTubeError(f"{path} no longer fits the model: {error}; {advice}") from None
        _LOG.warning(
            "%s was designed for another model. It still holds a tube; for a tighter one, %s",
            path,
            advice,
        )
    return stored.template


def _digest(options: DesignOptions) -> str:
    text = repr(replace(options, time_budget=1))
    return "o" + hashlib.sha256(text.encode()).hexdigest()[:8]
