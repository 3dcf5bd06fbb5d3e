"""Every real number, duration and rate that a part of a model takes can be uncertain."""

import inspect

import pytest
from scipy import stats

import jaxsim as js
from jaxsim.core import Duration
from jaxsim.core._base.pytree import Made
from jaxsim.core._uncertainty.sampling import numbers_in, with_drawn
from jaxsim.io._parameters.fingerprint import digest_of
from tests.arguments.modes import Change
from tests.arguments.test_arguments import MODES

UNIT = stats.uniform()


def doubted(value, drawn):
    """With an uncertain number for each of its own, whose values go into `drawn`."""
    if type(value) is float:
        number = js.Uncertain(value, distribution=UNIT, name=f"x{len(drawn)}")
        drawn[number._key] = value
        return number
    if isinstance(value, Duration):
        return js.days(doubted(float(value.days), drawn))
    if isinstance(value, js.Rate | js.Probability) and not value.cell_labels:
        return type(value)(doubted(value.cell_values.item(), drawn), per=value.per)
    if type(value) is dict:
        return {key: doubted(item, drawn) for key, item in value.items()}
    return type(value)(doubted(v, drawn) for v in value) if type(value) in (list, tuple) else value


def made(kind, arguments):
    bound = inspect.signature(kind).bind_partial()
    bound.arguments.update(arguments)
    bound.apply_defaults()
    return kind(*bound.args, **bound.kwargs)


def is_part(kind):
    return inspect.isclass(kind) and issubclass(kind, Made) and not issubclass(kind, js.Uncertain)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_part_is_that_of_its_central_values_and_is_made_again_from_a_draw():
    tried = set()
    for key, mode in MODES.items():
        plain = [{n: v} for n, v in mode.changes.items() if not isinstance(v, Change)]
        for change in [{}, *plain] if is_part(mode.kind) else ():
            arguments, drawn = {**mode.base, **change}, {}
            uncertain = doubted(arguments, drawn)
            if drawn:
                part, truth = made(mode.kind, uncertain), made(mode.kind, arguments)
                assert {number._key for number in numbers_in(part)} == drawn.keys(), key
                again = with_drawn(part, drawn)
                assert not numbers_in(again), key
                assert len({digest_of(own, as_held=True) for own in (part, again, truth)}) == 1, key
                tried.add(mode.kind)
    assert len(tried) > 60
