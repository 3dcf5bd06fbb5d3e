format: 1
description: Long-term care in an ageing cohort. Every number is illustrative.
step: 1 year
duration: 10 years
seeds: 1
people: 20000
components:
  - Mortality:
      rates: rate 0.05 per year
  - Dependency:
      onset: rate 0.1 per year
      recovery: rate 0.2 per year
      initial: 0.15
  - Assessments: {share: 0.3, every: 6 months, at: 3 months}
