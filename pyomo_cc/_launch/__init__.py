"""One run of the local solver, and the record of all of them."""
