"""Benchmarks. `python -m benchmarks --help`, from the top of the repository, lists them."""

import os

# One thread for each job. BLAS reads these as it loads.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
