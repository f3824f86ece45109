"""Nodes, messages, markers and bags. Reading and replaying a bag needs no ROS."""
