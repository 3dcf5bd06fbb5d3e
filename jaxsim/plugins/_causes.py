"""Deaths by cause, whichever component they come from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from jaxsim.core import Context, Left, Model, On, Output
from jaxsim.kit import Extension, Needs
from jaxsim.kit.people import CAUSE, causes_of_death

_OUTPUT = "deaths_by_cause"


class CausesOfDeath(Extension):
    """Record why each person died, in the people column `cause_of_death`.

    The causes are the names of the model's `Mortality` components and diseases, and whatever any
    other component lists in its `causes`. The output `deaths_by_cause` counts the deaths since the
    previous report, by `cause_of_death`. It leaves out people who emigrate or age out.
    A death for which no cause is given counts as "unstated".

    Two competing causes, with illustrative rates:

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> from jaxsim.demography import Mortality
    >>> illness = Mortality(js.Rate(0.01, per="year"), name="illness")
    >>> injury = Mortality(js.Rate(0.001, per="year"), name="injury")
    >>> model = js.Model(illness, injury, plugins.CausesOfDeath(), step=js.years(1))
    >>> model.outputs["deaths_by_cause"].coords["cause_of_death"]
    ('illness', 'injury', 'unstated')
    """

    name = "causes_of_death"
    static = ("_deaths",)
    independent = True

    def __init__(self) -> None:
        self._deaths: tuple[str, ...] = ()

    def engine_needs(self) -> Needs:
        return Needs(events="rare", causes=True)

    def bind_to(self, model: Model) -> CausesOfDeath:
        return self.replace(_deaths=tuple(causes_of_death(model.column(CAUSE).labels)))

    def outputs(self) -> Mapping[str, Output]:
        coords = {CAUSE: self._deaths}
        return {_OUTPUT: Output("deaths since the previous report", coords=coords, tally=True)}

    def handlers(self) -> Sequence[On]:
        return [On(Left, self._count, immediate=True)]

    def _count(self, ctx: Context, left: Left) -> Context:
        code = ctx.people.read(left.who, CAUSE)
        died = (left.who > 0) & (code <= len(self._deaths))
        return ctx.tally(_OUTPUT, died, who=left.who, **{CAUSE: (code - 1) * died})
