"""Ways to propose the next launch, each for the evidence that calls for it."""
