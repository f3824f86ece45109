"""The controller on simulated time, fed by `ros2 bag play`."""

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

from launch import LaunchContext, LaunchDescription

ARGUMENTS = {
    "bag": (None, "The bag to play"),
    "scenario": ("ball_plate", "The scenario that the bag was recorded with"),
    "rate": ("1.0", "Times real time"),
    "delay": ("5.0", "Seconds for the controller to start before the bag does"),
}
INPUTS = ("state", "state_array", "joint_states", "ball_position", "reference", "reference_path")


def play(context: LaunchContext) -> list[ExecuteProcess]:
    """Play the controller's inputs only, so that the recorded commands reach no plant."""
    value = context.launch_configurations
    topics = ["/" + f"{value['namespace']}/{name}".strip("/") for name in INPUTS]
    options = [
        "--clock",
        "200",
        "--rate",
        value["rate"],
        "--delay",
        value["delay"],
        "--topics",
        *topics,
    ]
    return [ExecuteProcess(cmd=["ros2", "bag", "play", value["bag"], *options], output="screen")]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    controller = IncludeLaunchDescription(
        PathJoinSubstitution([FindPackageShare("cctmpc_ros"), "launch", "controller.launch.py"]),
        launch_arguments={"use_sim_time": "true"}.items(),
    )
    return LaunchDescription([*declared, controller, OpaqueFunction(function=play)])
