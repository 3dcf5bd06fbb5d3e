"""A model's numbers, found by the arguments that made it, and the model with other numbers."""

from jaxsim.io._parameters.paths import Setting, digest, paths, settings_at, with_values

__all__ = ["Setting", "digest", "paths", "settings_at", "with_values"]
