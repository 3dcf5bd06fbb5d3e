"""The engine's own components, and the strata and timetables that they are made of."""
