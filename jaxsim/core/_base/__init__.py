"""What everything else stands on: errors, units, pytrees, columns and users' values."""
