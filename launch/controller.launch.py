"""The controller, for a real plant."""

from launch import LaunchDescription

from cctmpc_ros.ros import launching


def generate_launch_description() -> LaunchDescription:
    return launching.describe(lambda settings: launching.controller(settings, "ball_plate_rig"), {})
