"""All that needs rclpy: nodes, launching and clients, and here what they share."""

from cctmpc_ros._moved import keep_old_paths

keep_old_paths()
