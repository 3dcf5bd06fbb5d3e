"""What the demographic components share: columns, checks and founders."""
