format: 1
description: Every rate is illustrative.
step: 1 day
unit: day
duration: 60 days
report_every: 10 days
run_in: 20 days
seeds: 1
components:
  - Landscape: 2
  - AquaticTrace: 50
  - RossMacdonald: {daily_survival: 0.9, incubation_days: 2, stochastic: true}
scenarios:
  sprayed:
    daily_survival: 0.7
