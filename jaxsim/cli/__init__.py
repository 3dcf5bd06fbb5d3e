"""The `jaxsim` command."""

from jaxsim.cli._main import main

__all__ = ["main"]
