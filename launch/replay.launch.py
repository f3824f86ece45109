"""The controller on simulated time, fed by `ros2 bag play`."""

from dataclasses import replace

from launch import LaunchDescription
from launch.actions import ExecuteProcess

from cctmpc_ros.ros.launching import actions
from cctmpc_ros.ros.launching.settings import LaunchSettings, _startable

ARGUMENTS = {
    "bag": (None, "The bag to play"),
    "rate": ("1.0", "Times real time"),
    "delay": ("1.0", "Seconds for the player to find the controller, once that is active"),
}


def replay(settings: LaunchSettings) -> list:
    settings = replace(settings, arguments={**settings.arguments, "use_sim_time": "true"})
    player = ExecuteProcess(cmd=_startable(settings.play_command()), output="screen")
    return [
        *actions.controller(settings, "ball_plate"),
        actions.once_active(settings, player),
    ]


def generate_launch_description() -> LaunchDescription:
    return actions.describe(replay, ARGUMENTS)
