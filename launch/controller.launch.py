"""The controller, for a real plant. The other launch files include this one."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, NotEqualsSubstitution, PathJoinSubstitution
from launch_ros.actions import LifecycleNode, Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare("cctmpc_ros")
ARGUMENTS = {
    "scenario": ("ball_plate_rig", "A shipped scenario's name, or the path of a file"),
    "namespace": ("", "The namespace of the nodes and their topics"),
    "params_file": (PathJoinSubstitution([SHARE, "config", "node_params.yaml"]), "Node parameters"),
    "use_sim_time": ("false", "Take the time from /clock"),
    "autostart": ("true", "Configure and activate the controller at start"),
    "log_level": ("info", "debug, info, warn, error or fatal"),
    "rviz": ("false", "Open RViz on the markers"),
    "record": ("", "A new folder to record a bag into"),
}
# What a replay needs, in any namespace.
RECORDED = (
    "/(state|state_array|joint_states|ball_position|command|command_array|reference|reference_path"
    "|diagnostics|controller/(status|sensing|scenario)|simulator/status)$"
)


def generate_launch_description() -> LaunchDescription:
    value = {name: LaunchConfiguration(name) for name in ARGUMENTS}
    sim_time = {"use_sim_time": ParameterValue(value["use_sim_time"], value_type=bool)}
    controller = LifecycleNode(
        package="cctmpc_ros",
        executable="controller",
        name="controller",
        namespace=value["namespace"],
        parameters=[
            value["params_file"],
            sim_time,
            {"scenario": ParameterValue(value["scenario"], value_type=str)},
            {"autostart": ParameterValue(value["autostart"], value_type=bool)},
        ],
        ros_arguments=["--log-level", value["log_level"]],
        sigterm_timeout="12",  # time to bring the plant to rest
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=value["namespace"],
        arguments=["-d", PathJoinSubstitution([SHARE, "resource", "cctmpc.rviz"])],
        parameters=[sim_time],
        condition=IfCondition(value["rviz"]),
    )
    recorder = ExecuteProcess(
        cmd=[
            "ros2",
            "bag",
            "record",
            "--storage",
            "mcap",
            "--output",
            value["record"],
            "--regex",
            RECORDED,
        ],
        condition=IfCondition(NotEqualsSubstitution(value["record"], "")),
        output="screen",
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, recorder, controller, rviz])
