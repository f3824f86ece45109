"""The controller, for a real plant."""

from launch import LaunchDescription

from cctmpc_ros.ros.launching import actions


def generate_launch_description() -> LaunchDescription:
    return actions.describe(lambda settings: actions.controller(settings, "ball_plate_rig"), {})
