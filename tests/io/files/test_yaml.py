import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from jaxsim import InputError
from jaxsim.io._files.yaml import parse_yaml


def plain(entry):
    if isinstance(entry.value, dict):
        return {key: plain(member) for key, member in entry.value.items()}
    return [plain(item) for item in entry.value] if isinstance(entry.value, list) else entry.value


def parse(text):
    return parse_yaml(text, Path("m.yaml"))


def test_words_stay_text_and_know_their_place():
    top = parse("a:\n  - no\n  - {b: 010, c: 1:30, d: 2020-01-01}\n")
    assert plain(top) == {"a": ["no", {"b": "010", "c": "1:30", "d": "2020-01-01"}]}
    assert top.value["a"].value[1].value["c"].where == "m.yaml:3, a[1].c"


def test_an_alias_is_a_copy_with_its_own_field():
    top = parse("a: &x [1, 2]\nb: *x\n")
    assert plain(top) == {"a": ["1", "2"], "b": ["1", "2"]}
    assert top.value["b"].value[1].where == "m.yaml:1, b[1]"


def test_commas_that_cannot_be_decimal_part_values():
    assert plain(parse("[0.1,0.2, 3,a,4, '5','6']")) == ["0.1", "0.2", "3", "a", "4", "5", "6"]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25))
REFUSED = {
    "a: 1\nb: 2\na: 3": "m.yaml:3, a: .*already given on line 1",
    "a: !!python/object/apply:os.getcwd []": "m.yaml:1, a: it has the tag",
    "a: !!str 1": "tag",
    "a: &a [*a]": "no complete value",
    "a: &x 1\nb: &x 2": "used twice",
    "a: &x {b: 1}\nc: {<<: *x}": "merge keys",
    "a: 1\n---\nb: 2": "m.yaml:2: a second document",
    "a: [0,5]": "'0,5' could be a decimal comma",
    "a: {b: 0,5}": "'0,5' could be a decimal comma",
    "a: {b: rate 0,5 per day}": "'0,5' could be a decimal comma",
    "a: [1,000.5]": "thousands mark",
    "a:\n\tb: 1": "m.yaml:2: it is not valid YAML",
    "a: [1\nb: 2": "from line 1",
    "[a]: 1": "a word as the key",
    "a: 1\nb: \x07": "m.yaml:2: it holds the control character",
    'a: "\\0"': "control character",
    "# nothing": "empty",
    "[" * 40 + "]" * 40: "deeper than 32",
    "[" * 100_000: "nest",
    BOMB: "100,000 values",
    f"a: &a {'x' * 500_000}\nb: [*a, *a]": "1 MiB",
}


@pytest.mark.parametrize("text", REFUSED, ids=range(len(REFUSED)))
def test_refused(text):
    with pytest.raises(InputError, match=REFUSED[text]):
        parse(text)


WORDS = st.text(st.characters(categories=["L", "N", "P", "Zs"], max_codepoint=0x2000), max_size=8)
TREES = st.recursive(
    WORDS, lambda inner: st.lists(inner) | st.dictionaries(WORDS.filter(bool), inner), max_leaves=8
)


@given(TREES, st.sampled_from([True, False, None]))
def test_round_trip(tree, flow):
    assert plain(parse(yaml.safe_dump(tree, default_flow_style=flow))) == tree
    assert plain(parse(json.dumps(tree))) == tree


@given(st.text() | st.text("ab01 \n\t:-,[]{}&*!?|>'\"#%\\"))
def test_any_text_is_read_or_refused(text):
    try:
        assert parse(text).line >= 1
    except InputError as error:
        assert error.where.startswith("m.yaml")
