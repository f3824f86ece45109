"""The earlier import paths of modules that have moved. Each gives the very same module."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

MOVED = {
    "control.joining": "timing.joining",
    "control.lookahead": "timing.lookahead",
    "control.runtime": "timing.runtime",
    "control.tick_clock": "timing.tick_clock",
    "ros.bag_log": "bags.log",
    "ros.bag_writer": "bags.writer",
    "ros.bags": "bags.reader",
    "ros.commands": "ros.nodes.commands",
    "ros.control_loop": "ros.nodes.control_loop",
    "ros.controller_node": "ros.nodes.controller",
    "ros.demo": "ros.launching.demo",
    "ros.diagnostics": "ros.nodes.diagnostics",
    "ros.launch_settings": "ros.launching.settings",
    "ros.managed_node": "ros.nodes.managed_node",
    "ros.markers": "ros.nodes.markers",
    "ros.measurements": "bags.measurements",
    "ros.messages": "bags.messages",
    "ros.player": "ros.clients.player",
    "ros.priority": "ros.nodes.priority",
    "ros.processes": "ros.launching.processes",
    "ros.recorded_run": "bags.recorded_run",
    "ros.reference_client": "ros.clients.reference",
    "ros.replay": "bags.replay",
    "ros.salvage": "bags.salvage",
    "ros.simulator_node": "ros.nodes.simulator",
    "ros.typestore": "bags.typestore",
    "ros.until_active": "ros.launching.until_active",
    "ros.view_link": "ros.clients.view_link",
    "sensing.delay": "model.delay",
    "sensing.error_system": "design.margins.error_system",
    "sensing.estimator": "estimation.estimator",
    "sensing.freeze": "estimation.freeze",
    "sensing.measured_state": "estimation.measured_state",
    "sensing.observer": "estimation.observer",
    "sensing.sensors": "model.sensors",
    "sensing.tuning": "design.gains.tuning",
    "sensing.unknowns": "design.margins.unknowns",
    "sensing.watch": "estimation.watch",
}
# A module that has become a folder, and the module in it that has its names.
MOVED_INSIDE = {"ros.launching": "ros.launching.actions"}
_PREFIX = "cctmpc_ros."


class _Alias:
    """The finder and the loader of the paths in `MOVED`."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED:
            return None
        return ModuleSpec(name, _ALIAS, origin=_spec_now(name).origin)

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_spec_now(module.__name__).name)

    @staticmethod
    def get_code(name: str) -> CodeType:
        """Return what ``python -m`` runs."""
        spec = _spec_now(name)
        return spec.loader.get_code(spec.name)


_ALIAS: Any = _Alias


def _spec_now(name: str) -> Any:
    return importlib.util.find_spec(_PREFIX + MOVED[name.removeprefix(_PREFIX)])


def keep_old_paths() -> None:
    """Let the old paths be imported. They win over files that an older install has left."""
    if _ALIAS not in sys.meta_path:
        sys.meta_path.insert(0, _ALIAS)


def moved_inside(folder: str, name: str) -> Any:
    """Return a name of the module that ``folder`` once was, importing that only now."""
    is_module = name.startswith("__") or importlib.util.find_spec(f"{folder}.{name}")
    if is_module:
        raise AttributeError(f"module {folder!r} has no attribute {name!r}")
    inner = importlib.import_module(_PREFIX + MOVED_INSIDE[folder.removeprefix(_PREFIX)])
    return getattr(inner, name)
