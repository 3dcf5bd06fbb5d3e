"""SOCSIM's input files."""
