"""The actions that the launch files share."""

import atexit
import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import LifecycleNode, Node

from cctmpc_ros.paths import data_folder
from cctmpc_ros.ros.entry import VIEW_PORT
from cctmpc_ros.ros.launching.settings import LaunchSettings, _ends_the_launch

_UNLESS = "; by default that of params_file, or else"
ARGUMENTS = {
    "scenario": ("", f"A shipped scenario's name, or the path of a file{_UNLESS} this file's own"),
    "namespace": ("", "The namespace of the nodes and their topics"),
    "params_file": (str(data_folder() / "config" / "node_params.yaml"), "Node parameters"),
    "use_sim_time": ("", f"Take the time from /clock{_UNLESS} false"),
    "autostart": ("", f"Configure and activate the controller at start{_UNLESS} true"),
    "remappings": ("", "Topics to rename, such as tilt_array:=/servos/commands,state:=/rig/x"),
    "log_level": ("info", "debug, info, warn, error or fatal"),
    "rviz": ("false", "Open RViz on the markers"),
    "record": ("", "A new folder to record a bag into"),
    "view": ("false", "Serve the live page"),
    "port": ("", f"The live page's port{_UNLESS} {VIEW_PORT}"),
}


def describe(
    actions: Callable[[LaunchSettings], list[Any]], own: Mapping[str, tuple[str | None, str]]
) -> LaunchDescription:
    """Return a launch file with the common arguments and its ``own``."""
    arguments = {**ARGUMENTS, **own}

    def start(context: LaunchContext) -> list[Any]:
        settings = LaunchSettings.read(dict(context.launch_configurations))
        for text in settings.warnings(list(arguments)):
            get_logger("cctmpc_ros").warning(text)
        return actions(settings)

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def node(settings: LaunchSettings, name: str, values: Mapping[str, Any], **options: Any) -> Any:
    """Return one of the package's nodes. ``values`` win over the parameter file."""
    return LifecycleNode(
        package="cctmpc_ros",
        executable=name,
        name=name,
        namespace=settings.arguments["namespace"],
        parameters=[settings.arguments["params_file"], _file(settings.overrides(name, values))],
        remappings=settings.remappings,
        ros_arguments=["--log-level", settings.arguments["log_level"]],
        output="screen",
        **{"on_exit": _vital(f"the {name}")} | options,
    )


def controller(settings: LaunchSettings, scenario: str, **options: Any) -> list[Any]:
    """Return the controller and what watches it. ``scenario`` is for when none is named."""
    defaults = {"scenario": scenario, "use_sim_time": False, "autostart": True}
    values = {name: settings.value(name, default) for name, default in defaults.items()}
    # It needs time to bring the plant to rest.
    patience = settings.value("shutdown_timeout", 8.0) + 4
    actions = [node(settings, "controller", values, sigterm_timeout=str(patience), **options)]
    if settings.arguments["record"]:
        own = {"folder": settings._new_bag(), "use_sim_time": values["use_sim_time"]}
        recorder = _watching(
            settings,
            "recorder",
            own | {"shutdown_timeout": patience},
            sigterm_timeout=str(patience + 4),
            on_exit=_vital("the recorder"),
        )
        actions.insert(0, recorder)
    if settings.value("view", False):
        port = settings.value("port", VIEW_PORT, "view")
        actions.append(_watching(settings, "view", {"port": port}))
    if settings.value("rviz", False):
        layout = data_folder() / "resource" / "cctmpc.rviz"
        actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=settings.arguments["namespace"],
                arguments=["-d", str(layout), "-f", settings.value("marker_frame", "map")],
                parameters=[{"use_sim_time": values["use_sim_time"]}],
            )
        )
    return actions


def _watching(
    settings: LaunchSettings, name: str, values: Mapping[str, Any], **options: Any
) -> Any:
    """Return a node that listens to the controller's topics, under the controller's names."""
    return Node(
        package="cctmpc_ros",
        executable=name,
        name=name,
        namespace=settings.arguments["namespace"],
        parameters=[_file(settings.overrides(name, values))],
        remappings=[
            (old.replace("~", "controller"), new.replace("~", "controller"))
            for old, new in settings._all_remappings
        ],
        output="screen",
        **options,
    )


def end_launch(event: Any, context: LaunchContext) -> Any:
    """An ``on_exit`` that ends all other processes too."""
    return None if context.is_shutdown else Shutdown()


def _vital(name: str) -> Callable[[Any, LaunchContext], Any]:
    """Return an ``on_exit`` for a process that the launch must not go on without."""

    def on_exit(event: Any, context: LaunchContext) -> Any:
        ends = _ends_the_launch(name, event.returncode, ending=context.is_shutdown)
        return Shutdown() if ends else None

    return on_exit


def once_active(settings: LaunchSettings, action: Any) -> Any:
    """Return an action that starts another when the controller has become active."""
    return ExecuteProcess(
        cmd=[
            sys.executable,
            "-m",
            "cctmpc_ros.ros.launching.until_active",
            settings.name("controller"),
        ],
        name="until_active",
        output="screen",
        on_exit=lambda event, context: (
            end_launch(event, context) if event.returncode or context.is_shutdown else action
        ),
    )


def _file(text: str) -> str:
    handle, name = tempfile.mkstemp(".yaml", "cctmpc_")
    with os.fdopen(handle, "w", encoding="utf-8") as file:
        file.write(text)
    atexit.register(Path(name).unlink, missing_ok=True)
    return name
