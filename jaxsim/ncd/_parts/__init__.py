"""What the components of a chronic-disease model share."""
