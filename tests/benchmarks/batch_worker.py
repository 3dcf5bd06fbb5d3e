"""A batch in a process of its own: python batch_worker.py PATCHES|people DAYS RUNS METHOD

For each number that it reads, it prints wall and CPU seconds, megabytes, and the mean final sums.
"""

import sys

import mosquito_workload
from timing import serve_seeds

import jaxsim as js
from jaxsim import batch, epidemic

SIZE, DAYS, RUNS, METHOD = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]


def prepare(turn):
    if SIZE == "people":
        people, parts = 10_000, [epidemic.SIR(js.Rate(0.2, per="day")), epidemic.InitialCases(10)]
        parts.append(epidemic.Transmission(epidemic.Mixing(js.Rate(0.4, per="day"))))
    else:
        people, parts = 0, mosquito_workload.parts("ring", int(SIZE), True)
    model, length = js.Model(*parts, step=js.days(1), unit="day"), js.days(DAYS)
    seeds = range(turn * RUNS, (turn + 1) * RUNS)
    return lambda: batch.run(model, people, length, seeds=seeds, report_every=length, method=METHOD)


def means(runs):
    if SIZE == "people":
        return [float(runs["infections"].sum()) / RUNS]
    return [total / RUNS for total in mosquito_workload.final_sums(runs)]


if __name__ == "__main__":
    serve_seeds(prepare, means)
