"""One simulator in a process of its own: python ncd_worker.py NAME PEOPLE [FOLDER]

For each seed that it reads, it prints wall and CPU seconds, megabytes, person-years and survivors.
"""

import sys

import ncd_workload
from timing import serve_seeds

if __name__ == "__main__":
    name, size, *folder = sys.argv[1:]
    run = getattr(ncd_workload, f"with_{name}")(int(size), *folder)
    serve_seeds(lambda seed: lambda: run(seed))
