format: 1
description: Every rate is illustrative.
step: 1 month
start: 2000
duration: 5 years
report_every: 1 year
seeds: 1-2
people: people.csv
components:
  - Mortality:
      rates:
        Rate: {values: {table: deaths.csv}, per: year}
  - Moves:
      rates:
        Probability: {values: [[0.1]], per: year, group: [1], to: [2]}
  - Census: {name: by_group, group: [1, 2], age: [0, 65]}
columns:
  - Column: {name: sex, labels: [male, female]}
