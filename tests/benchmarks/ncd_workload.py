"""The two chronic-disease workloads. Each function returns one that runs a seed and gives the
person-years lived and the survivors."""

import warnings

import numpy as np

DISEASES, YEARS, AGES = 5, 30, np.arange(30, 100)


def onset(age):
    return 0.0005 * np.exp(0.06 * (age - 30))


def background(age):
    return 0.0004 * np.exp(0.09 * (age - 30))


def per_disease(age):
    return 0.005 * np.exp(0.04 * (age - 30))


def exact():
    """The expected person-years and survivors for each person, from the chain on diseases held."""
    from scipy import stats

    held, lived, left = np.arange(DISEASES + 1), 0.0, 0.0
    for first in range(30, 70):
        alive = np.eye(DISEASES + 1)[0]
        for age in range(first, first + YEARS):
            lived += alive.sum() / 40
            moves = stats.binom.pmf(held - held[:, None], DISEASES - held[:, None], onset(age))
            alive = alive @ moves * np.exp(-background(age) - held * per_disease(age))
        left += alive.sum() / 40
    return lived, left


def simple_model():
    import jaxsim as js
    from jaxsim import ncd

    incidence = js.Probability(onset(AGES), per="year", age=AGES)
    fatality = js.Rate(per_disease(AGES), per="year", age=AGES)
    diseases = [ncd.ChronicDisease(f"d{k}", incidence, fatality=fatality) for k in range(DISEASES)]
    others = ncd.OtherDeaths(js.Rate(background(AGES), per="year", age=AGES))
    return js.Model(ncd.Lifecourse(), *diseases, others, step=js.years(1))


def _totals(result):
    return int(result.series["person_years"].sum()), int(result.series["population"].squeeze()[-1])


def with_jaxsim(size):
    import jaxsim as js

    model = simple_model()

    def run(seed):
        people = {
            "age": np.random.default_rng(seed).integers(30, 70, size),
            "sex": np.arange(size) % 2,
        }
        return _totals(js.simulate(model, people, js.years(YEARS), seed=seed))

    return run


def with_japan(size, folder):
    """With calibration factors in place, as a study has them, though all are 1."""
    import jaxsim as js
    from jaxsim import ncd

    with warnings.catch_warnings(action="ignore"):
        japan = ncd.ImpactNCD(folder)
    ones = ncd.Tabulated(
        np.ones((40, 2, 70)), year=range(2001, 2041), sex=["male", "female"], age=AGES
    )
    model = japan.model(
        ncd.Scaling(dict.fromkeys(japan.incidence, ones), dict.fromkeys(japan.mortality, ones))
    )
    return lambda seed: _totals(js.simulate(model, size, js.years(40), start=2001, seed=seed))


def with_neworder(size):
    with warnings.catch_warnings(action="ignore"):
        import neworder

    class Simple(neworder.Model):
        def __init__(self, seed):
            super().__init__(neworder.LinearTimeline(0, YEARS, YEARS), lambda *_: seed)
            self.age = 30 + (40 * self.mc.ustream(size)).astype(np.int64)
            self.held = np.zeros((DISEASES, size), bool)
            self.lived, self.prevalence, self.deaths = 0, [], []

        def step(self):
            chance = onset(self.age)
            for has in self.held:
                has |= self.mc.hazard(chance).astype(bool)
            self.lived += self.age.size
            self.prevalence.append(self.held.sum(1))
            hazard = background(self.age) + self.held.sum(0) * per_disease(self.age)
            alive = self.mc.hazard(-np.expm1(-hazard)) == 0
            self.deaths.append(alive.size - alive.sum())
            self.age, self.held = self.age[alive] + 1, self.held[:, alive]

    def run(seed):
        neworder.run(model := Simple(seed))
        return model.lived, model.age.size

    return run
