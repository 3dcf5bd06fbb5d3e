"""Model files and their results. The readers and writers behind them serve every field."""

from jaxsim.io._model_files.model_file import ModelFile
from jaxsim.io._model_files.results import combine

__all__ = ["ModelFile", "combine"]
