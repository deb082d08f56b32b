"""What in a model is likely a mistake, worked out from a finished solve."""
