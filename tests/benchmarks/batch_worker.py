"""A batch in a process of its own: python batch_worker.py PATCHES|WORKLOAD DAYS RUNS METHOD

For each number that it reads, it prints wall and CPU seconds, megabytes, and the mean final sums.
"""

import runpy
import sys
from pathlib import Path

import mosquito_workload
from timing import serve_seeds

import jaxsim as js
from jaxsim import batch

WORKLOADS = runpy.run_path(Path(__file__).parents[1] / "reference/speed/workloads.py")["WORKLOADS"]
SIZE, DAYS, RUNS, METHOD = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]


def prepare(turn):
    given = {"seeds": range(turn * RUNS, (turn + 1) * RUNS), "method": METHOD}
    if SIZE in WORKLOADS:
        return lambda: batch.run(*WORKLOADS[SIZE](), **given)
    parts, length = mosquito_workload.parts("ring", int(SIZE), True), js.days(DAYS)
    model = js.Model(*parts, step=js.days(1), unit="day")
    return lambda: batch.run(model, 0, length, report_every=length, **given)


def means(runs):
    if SIZE in WORKLOADS:
        return [float(runs[name].mean()) for name in runs._outputs]
    return [total / RUNS for total in mosquito_workload.final_sums(runs)]


if __name__ == "__main__":
    serve_seeds(prepare, means)
