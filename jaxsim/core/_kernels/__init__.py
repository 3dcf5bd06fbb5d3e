"""Array idioms and special functions that XLA compiles well."""
