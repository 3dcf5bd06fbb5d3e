"""From costs and health to a choice between strategies."""
