"""What can be worked out from a finished solve, when it is asked for."""
