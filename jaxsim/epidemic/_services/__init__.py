"""What people are given: vaccines, tests, treatment and quarantine."""
