"""The controller and the simulator in closed loop."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import LifecycleNode
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

ARGUMENTS = {
    "scenario": ("ball_plate", "A shipped scenario, such as ball_plate_rig, or the path of a file"),
    "plant": ("", "linear, nonlinear or mujoco; by default the scenario's"),
    "real_time_factor": ("1.0", "With use_sim_time, how fast the simulator's clock runs"),
}


def generate_launch_description() -> LaunchDescription:
    def typed(name: str, kind: type) -> ParameterValue:
        return ParameterValue(LaunchConfiguration(name), value_type=kind)

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    controller = IncludeLaunchDescription(
        PathJoinSubstitution([FindPackageShare("cctmpc_ros"), "launch", "controller.launch.py"])
    )
    simulator = LifecycleNode(
        package="cctmpc_ros",
        executable="simulator",
        name="simulator",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            LaunchConfiguration("params_file"),
            {
                "scenario": typed("scenario", str),
                "plant": typed("plant", str),
                "publish_clock": typed("use_sim_time", bool),
                "real_time_factor": typed("real_time_factor", float),
            },
        ],
        ros_arguments=["--log-level", LaunchConfiguration("log_level")],
        output="screen",
    )
    return LaunchDescription([*declared, controller, simulator])
