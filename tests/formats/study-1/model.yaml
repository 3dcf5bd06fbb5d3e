format: 1
description: An outbreak in a school. Every number is illustrative.
step: 0.5 days
unit: day
duration: 14 days
components:
  - Compartments:
      disease: {SIR: rate 0.4 per day}
      rate: rate 1 per day
      initial: {S: 490, I: 10}
