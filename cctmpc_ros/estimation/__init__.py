"""The observers, and the bounds on their errors."""
