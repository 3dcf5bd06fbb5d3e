format: 1
description: Counts made from a rate of 1.2, a recovery of 0.5 and half of the cases.
model: model.yaml
start_date: 2020-03-01
parameters:
  - {path: Compartments.rate, low: 0.1, high: 2, name: beta}
  - path: SIR.recovery
    high: 2
    prior: {Prior: {family: lognormal, median: 0.4, sigma: 0.5}}
targets:
  - output: infections
    data: cases.csv
    loss: poisson
    reporting: {Parameter: {path: reporting, low: 0, high: 1}}
held_out:
  - {output: prevalence, data: 15, select: {state: I}, name: ill at the end}
fit: {method: nelder-mead}
sample: {method: abc, draws: 100, generations: 3}
validate: {runs: 200}
