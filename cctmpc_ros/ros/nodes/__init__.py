"""The controller node and the simulator node."""
