"""From a .sup file's settings to models."""
