"""A model's day: who is bitten, who is infected, and in what order."""
