"""Which launch comes next, and what the launches have shown."""
