format: 1
description: Every rate is illustrative.
step: 1 month
duration: 6 years
report_every: 1 year
run_in: 2 years
seeds: 1
people: {age: [20, 25, 30, 35, 40, 45], sex: [female, female, female, male, male, male]}
keep: people
components:
  - Mortality: {rates: rate 0.1 per year}
  - Fertility:
      rates:
        Rate: {values: [0.3, 0], per: year, age: [15, 45]}
scenarios:
  safer:
    Mortality.rates*: 0.2
