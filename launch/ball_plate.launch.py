"""The controller and the simulator in closed loop."""

from launch import LaunchDescription

from cctmpc_ros.ros.launching import actions
from cctmpc_ros.ros.launching.settings import LaunchSettings

ARGUMENTS = {
    "plant": ("", "linear, nonlinear or mujoco; by default that of params_file or the scenario"),
    "real_time_factor": ("", "With use_sim_time, how fast the simulator's clock runs"),
}


def both_nodes(settings: LaunchSettings) -> list:
    # Where the file names a scenario for one node only, the other runs it too.
    scenario = settings.value("scenario", settings.value("scenario", "ball_plate", "simulator"))
    defaults = {"scenario": scenario, "plant": "", "real_time_factor": 1.0}
    values = {name: settings.value(name, value, "simulator") for name, value in defaults.items()}
    values["publish_clock"] = settings.value("use_sim_time", False)
    if not settings.arguments["use_sim_time"]:
        values["publish_clock"] = settings.value(
            "publish_clock", values["publish_clock"], "simulator"
        )
    return [
        *actions.controller(settings, scenario),
        actions.node(settings, "simulator", values),
    ]


def generate_launch_description() -> LaunchDescription:
    return actions.describe(both_nodes, ARGUMENTS)
