"""Which start to try next. It sees arrays, never the model."""
