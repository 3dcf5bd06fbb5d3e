"""One simulator in a process of its own: python mosquito_worker.py NAME COUPLING PATCHES 0|1

For each seed that it reads, it prints wall and CPU seconds, megabytes, and the final sums.
"""

import json
import sys
import time

import mosquito_workload
from timing import peak_megabytes

if __name__ == "__main__":
    name, coupling, patches, stochastic = sys.argv[1:]
    for line in sys.stdin:
        prepare = getattr(mosquito_workload, f"with_{name}")
        run = prepare(coupling, int(patches), stochastic == "1", int(line))
        wall, cpu = time.perf_counter(), time.process_time()
        result = run()
        cost = time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes()
        print(json.dumps([*cost, *mosquito_workload.final_sums(result)]), flush=True)
