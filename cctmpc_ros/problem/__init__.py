"""The set S, the tube problem, plans and their certificate."""
