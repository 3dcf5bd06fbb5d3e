format: 1
description: Every rate is illustrative.
step: 1 month
start: 2021-01-01
duration: 30 months
report_every: 1 year
people: {birth: [1950-03-04, 1960-01-01, 1970-12-31], death: [null, null, null]}
keep: people
components:
  - Mortality: {rates: rate 0.3 per year}
