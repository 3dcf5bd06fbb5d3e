"""What the demographic components share: columns, codes, checks and founders."""
