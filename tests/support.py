"""What many tests share."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jaxsim import InputError
from jaxsim.cli import main

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference" / "socsim"
# Statistical tests fail at this p-value. Seeds are fixed, so a pass is repeatable.
UNLIKELY = 1e-4


def shared(path):
    """A path among the third-party files that live beside the checkout."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        reason = f"../shared/{path} is absent; it holds third-party data that cannot be shipped"
        (pytest.fail if os.environ.get("JAXSIM_REQUIRE_SHARED") else pytest.skip)(reason)
    return found


def command(*arguments):
    """Run the command line in this process and return its exit status."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def assert_share(happened, probability):
    happened = np.asarray(happened)
    test = stats.binomtest(int(happened.sum()), happened.size, probability)
    assert test.pvalue > UNLIKELY, (
        f"{happened.mean():.4f} of {happened.size}, not {probability:.4f}"
    )


def assert_follows(sample, cdf):
    assert stats.kstest(np.asarray(sample), cdf).pvalue > UNLIKELY


def files_in(folder):
    return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def advice_test(refused, warned):
    """A test of cases that are each a call, faulty arguments, the text that those get, and the
    arguments with that advice followed."""

    @pytest.mark.parametrize(
        ("kind", "call", "faulty", "text", "mended"),
        [(InputError, *case) for case in refused] + [(UserWarning, *case) for case in warned],
        ids=[case[2] for case in refused + warned],
    )
    def test(kind, call, faulty, text, mended):
        with pytest.raises(kind, match=re.escape(text)):
            call(**faulty)
        call(**mended)

    return test
