"""Messages as values, and reading, writing, salvaging and replaying bags. None needs ROS."""
