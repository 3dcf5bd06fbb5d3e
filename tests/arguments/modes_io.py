"""A model file has one argument. What is written in it goes to the classes of the other tables."""

from jaxsim.io import ModelFile
from tests.arguments.modes import Mode, Refused
from tests.support import ROOT

PACKAGES = ("jaxsim.io",)
RECORDS = ()
SAMPLE = ROOT / "tests" / "formats" / "model-1" / "model.yaml"

MODES = [
    Mode(ModelFile, "plain", lambda file: lambda: file.text, {"path": SAMPLE}, {"path": Refused(5)})
]
