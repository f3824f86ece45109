"""An interior-point solver that uses the stage structure of the tube problem."""
