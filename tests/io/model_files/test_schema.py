"""The JSON Schema accepts the files that are read, and refuses the usual slips."""

import json
import re
import sys
import tomllib

import jsonschema
import pytest
import yaml

from jaxsim import InputError
from jaxsim.io import ModelFile
from jaxsim.io._model_files.model_schema import model_schema
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FILES = [*(ROOT / "examples").rglob("*.yaml"), *(ROOT / "tests" / "formats").rglob("*.yaml")]
TEXTS = {str(file.relative_to(ROOT)): file.read_text() for file in sorted(FILES)}
for page in PAGES:
    blocks = re.findall(r"```yaml\n(.*?)```", page.read_text(), re.S)
    TEXTS |= {f"{page.name} {place}": block for place, block in enumerate(blocks)}
START = "format: 1\nstep: 1 day\nduration: 9 days\npeople: {age: [30]}\n"


class EditorsLoader(yaml.SafeLoader):
    """YAML 1.2, as editors read it: 5e-5 is a number, and `no` and 2020-01-01 are text."""

    yaml_implicit_resolvers = {}


for tag, pattern in {
    "null": "null|~|",
    "bool": "true|false",
    "int": "[-+]?[0-9]+",
    "float": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|-?\.inf|\.nan",
}.items():
    EditorsLoader.add_implicit_resolver(
        f"tag:yaml.org,2002:{tag}", re.compile(f"({pattern})$"), None
    )


def parsed(text):
    return yaml.load(text, EditorsLoader)


@pytest.fixture(scope="module")
def validators(tmp_path_factory):
    found = {}
    for kind, options in {"model": [], "study": ["--study"]}.items():
        path = tmp_path_factory.mktemp("schema") / "schema.json"
        assert command("schema", "--out", path, *options) == 0
        found[kind] = jsonschema.Draft7Validator(json.loads(path.read_text()))
    return found


@pytest.mark.slow
def test_they_are_valid_schemas(validators):
    for validator in validators.values():
        validator.check_schema(validator.schema)


@pytest.mark.parametrize("name", [name for name in TEXTS if "jaxsim-care" not in name])
def test_our_own_files_are_valid(validators, name):
    content = parsed(TEXTS[name])
    if isinstance(content, list):  # a page may show only some components, or some keys
        content = {"components": content}
    if "format" not in content:
        content = parsed(f"{START}components: []") | content
    validators["study" if "model" in content else "model"].validate(content)


DEATHS = "components: [Mortality: rate 1 per year]\n"


@pytest.mark.parametrize(
    ("text", "is_right"),
    [
        (DEATHS, True),
        ("components: [Mortallity: rate 1 per year]", False),
        ("components: [demography.Mortality: {rates: rate 1 per year}]", True),
        ("components: [Mortality: {ratse: rate 1 per year}]", False),
        ("components: [Mortality: {rates: 0.1}]", False),
        ("components: [Mortality]", False),
        ("components: [Mortality: {rates: {Weibull: [2, 80 years]}}]", True),
        ("components: [Mortality: {rates: {Weibull: [2, 80]}}]", False),
        ("components: [Mortality: {rates: {Weibull: {shape: two, scale: 80 years}}}]", False),
        ("components: [Mortality: {rates: {Rate: {values: d.csv, per: year}}}]", True),
        ("components: [Mortality: {rates: {Rate: {values: {table: d.csv}}}}]", False),
        (
            "components: [Mortality: {rates: {Rate: {values: {table: d.csv, x: 1}, per: day}}}]",
            False,
        ),
        (f"{DEATHS}start: 2025-03-01", True),
        (f"{DEATHS}start: March", False),
        (f"{DEATHS}whole_steps: no", True),
        (f"{DEATHS}whole_steps: 2", False),
        (f"{DEATHS}seed: 1", False),
        (f"{DEATHS}seeds: [1, 5-9]", True),
        (f"{DEATHS}scenarios: {{safer: {{Mortality.rates*: 0.8}}}}", True),
        (f"{DEATHS}scenarios: {{more: {{Fertilty: rate 1 per year}}}}", False),
        (
            "components: [Mortality: {rates: {Weibull: [{Uncertain: [0.5, 0.4, 0.6]}, 9 days]}}]",
            True,
        ),
    ],
)
def test_the_schema_and_the_reader_agree(validators, tmp_path, text, is_right):
    assert validators["model"].is_valid(parsed(START + text)) == is_right
    (tmp_path / "d.csv").write_text("age,rate\n0,0.1\n")
    (tmp_path / "model.yaml").write_text(START + text)
    if is_right:
        ModelFile(tmp_path / "model.yaml")
        return
    with pytest.raises(InputError):
        ModelFile(tmp_path / "model.yaml")


def test_slips_in_a_study_file(validators):
    text = TEXTS["tests/formats/study-1/study.yaml"]
    for slip in ({"fitt": None}, {"fit": {"sed": 1}}, {"targets": [{"outptu": "deaths"}]}):
        assert not validators["study"].is_valid(parsed(text) | slip)


def install(folder, points, monkeypatch):
    (info := folder / "habits-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: habits\nVersion: 1\n")
    lines = (f"{name} = {target}" for name, target in points.items())
    (info / "entry_points.txt").write_text("\n".join(["[jaxsim.components]", *lines]))
    monkeypatch.syspath_prepend(folder)


def test_another_package_is_included_with_its_docstrings(tmp_path, monkeypatch):
    (tmp_path / "my_habits.py").write_text(
        "from jaxsim.core import Component, Duration\n"
        "class Vaping(Component):\n"
        '    """A habit.\n\n    Args:\n        lag: how long\n            it takes.\n    """\n'
        "    def __init__(self, lag: Duration): self.lag = lag\n"
    )
    install(tmp_path, {"Vaping": "my_habits:Vaping", "Broken": "absent:Broken"}, monkeypatch)
    with pytest.warns(match="habits.Broken"):
        schema = model_schema()
    del sys.modules["my_habits"]
    is_valid = jsonschema.Draft7Validator(schema).is_valid
    assert is_valid(parsed(f"{START}components: [Vaping: {{lag: 2 years}}]"))
    assert not is_valid(parsed(f"{START}components: [Vaping: {{lag: 2}}]"))
    vaping = schema["definitions"]["Vaping"]
    assert vaping["description"] == "A habit."
    assert vaping["anyOf"][0]["properties"]["lag"]["description"] == "how long it takes."


def test_the_example_package(tmp_path, monkeypatch):
    folder = ROOT / "examples" / "jaxsim-care"
    listed = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]
    install(tmp_path, listed["jaxsim.components"], monkeypatch)
    monkeypatch.syspath_prepend(folder)
    validator = jsonschema.Draft7Validator(model_schema())
    validator.validate(parsed((folder / "care.yaml").read_text()))


def test_a_model_file_is_never_replaced(tmp_path):
    assert command("schema", "--out", tmp_path / "model.yaml") == 2
