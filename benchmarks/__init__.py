"""Benchmarks. Run each from the top of the repository as `python -m benchmarks.<name>`."""

import os

# One thread for each job. BLAS reads these as it loads.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
