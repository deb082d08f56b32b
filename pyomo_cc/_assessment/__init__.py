"""What a point is worth, and which of two is better, in terms that no change of units alters."""
