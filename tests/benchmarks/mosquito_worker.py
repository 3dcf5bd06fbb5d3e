"""One simulator in a process of its own: python mosquito_worker.py NAME COUPLING PATCHES 0|1

For each seed that it reads, it prints wall and CPU seconds, megabytes, and the final sums.
"""

import functools
import sys

import mosquito_workload
from timing import serve_seeds

if __name__ == "__main__":
    name, coupling, patches, stochastic = sys.argv[1:]
    make = getattr(mosquito_workload, f"with_{name}")
    prepare = functools.partial(make, coupling, int(patches), stochastic == "1")
    serve_seeds(prepare, mosquito_workload.final_sums)
