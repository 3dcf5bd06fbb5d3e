"""SOCSIM's output files."""
