"""One call of `solve`, as both interfaces make it."""
