"""What the chronic-disease tests share."""

import warnings

import jax.numpy as jnp
import numpy as np

import jaxsim as js
from jaxsim import ncd

SEXES = ["male", "female"]


def yearly(rate, **axes):
    return js.Rate(rate, per="year", **axes)


def model_of(*parts, ages=(30, 99), **options):
    return js.Model(ncd.Lifecourse(ages, **options), *parts, step=js.years(1))


def cohort(size, age=30):
    return {"age": np.full(size, age + 0.5), "sex": np.arange(size) % 2}


def loaded(folder, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*stand-ins")
        return ncd.ImpactNCD(folder, **options)


class Alike(dict):
    """Stands for `Lives` of one age and sex, so that a distribution is read without a run."""

    def __init__(self, size, age=60, sex=0, year=2019, **columns):
        super().__init__({name: jnp.full(size, float(value)) for name, value in columns.items()})
        self.age, self.sex, self.year = jnp.full(size, age), jnp.full(size, sex), year

    def column(self, name):
        return js.Column(name, float)

    def _refuse(self, wrong, message):
        assert not wrong.any(), message


def quantiles(margin, shares, **who):
    from scipy import special

    scores = jnp.asarray(special.ndtri(shares), jnp.float32)
    return np.asarray(margin.value(Alike(len(shares), **who), scores))


def scenario_model(model, scenarios, name):
    """The model that a batch runs for one scenario, with the others' interventions switched off."""
    added = [
        part._behind_switch(owner, position, owner == name)
        for owner, parts in scenarios.items()
        for position, part in enumerate(parts if isinstance(parts, list | tuple) else [parts], 1)
    ]
    return model.with_components(*added)
