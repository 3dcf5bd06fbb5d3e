"""The yearly driver."""
