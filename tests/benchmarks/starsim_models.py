"""Three models in Starsim and here: two from its tutorials, and SIS in partnerships.

Each function takes the people, the steps in a year and a seed. It sets a run up, and returns
another that runs it and gives some shares of the people. Starsim's steps are first-order, so the
two agree only as its step shrinks. `python starsim_models.py` prints its results for
tests/reference/starsim.json.
"""

import json

import numpy as np

SIR_YEARS, VACCINE_YEARS, PAIR_YEARS = [5, 10, 15, 20, 50], [10, 29, 35, 40, 50], [1, 3, 5]
BETA, CURE, ENDING = 2.0, 0.5, 0.7  # of the infection in pairs, and of the pairs, in a year


def _starsim(size, steps, seed, years, result, **parts):
    import starsim as ss

    clock = {"start": ss.years(0), "dur": ss.years(years[-1]), "dt": ss.years(1 / steps)}
    quiet = {"use_aging": False, "people_results": False, "verbose": 0}
    sim = ss.Sim(n_agents=size, rand_seed=seed, **clock, **quiet, **parts).init()

    def run():
        sim.run()
        return [float(sim.diseases[0].results[result][year * steps]) / size for year in years]

    return run


def _ours(people, size, steps, seed, years, state, *parts):
    import jaxsim as js

    model = js.Model(*parts, step=js.years(1 / steps))

    def run():
        length, every = js.years(years[-1]), js.years(1)
        series = js.simulate(model, people, length, report_every=every, seed=seed).series
        return (series["prevalence"].sel(state=state).values[years] / size).tolist()

    return run


def starsim_sir(size, steps, seed):
    """The first tutorial: SIR on a random network of 10 contacts. It gives the susceptible."""
    import starsim as ss

    ill = ss.lognorm_ex(mean=ss.years(6), std=ss.years(1))
    disease = ss.SIR(init_prev=0.01, beta=ss.peryear(0.05), dur_inf=ill)
    parts = {"diseases": disease, "networks": ss.RandomNet(n_contacts=10)}
    return _starsim(size, steps, seed, SIR_YEARS, "n_susceptible", **parts)


def our_sir(size, steps, seed):
    import jaxsim as js
    from jaxsim import epidemic as ep

    ends = ep.Transition("I", {"dead": 0.01, "R": "rest"}, js.LogNormal(js.years(6), js.years(1)))
    disease = ep.Disease(ends, infection={"S": "I"}, infectious="I")
    spread = ep.Transmission(ep.Mixing(js.Rate(10 * 0.05, per="year")))
    return _ours(
        size, size, steps, seed, SIR_YEARS, "S", disease, spread, ep.InitialCases(share=0.01)
    )


def starsim_vaccine(size, steps, seed):
    """From the tutorial on interventions: SIS with waning immunity, in which a vaccine cuts
    everyone's infectiousness by 90% after 30 years. It gives those infected."""
    import starsim as ss

    def vaccine(sim):
        if sim.ti == 30 * steps:
            sim.diseases.sis.rel_trans[:] *= 0.1

    disease = ss.SIS(dur_inf=ss.lognorm_ex(mean=ss.years(10), std=ss.years(1)))
    parts = {"diseases": disease, "networks": ss.RandomNet(), "interventions": vaccine}
    return _starsim(size, steps, seed, VACCINE_YEARS, "n_infected", **parts)


def our_vaccine(size, steps, seed):
    import jaxsim as js
    from jaxsim import epidemic as ep

    ends = ep.Transition("I", "S", js.LogNormal(js.years(10), js.years(1)))
    parts = (
        ep.Disease(ends, infection={"S": "I"}, infectious="I"),
        ep.Transmission(ep.Mixing(js.Rate(10 * 0.05, per="year"))),
        ep.Immunity(half_life=js.years(np.log(2) / 0.05), adds_up=True),
        ep.Vaccination(0, effects={"infectiousness": 0.1}, start=js.years(30)),
        ep.InitialCases(share=0.01),
    )
    return _ours(size, size, steps, seed, VACCINE_YEARS, "I", *parts)


def starsim_pairs(size, steps, seed):
    """Its single people pair again at the next step, as far as the other sex lasts."""
    import starsim as ss

    ill, lasts = (ss.expon(scale=ss.years(1 / rate)) for rate in (CURE, ENDING))
    disease = ss.SIS(beta=ss.peryear(BETA), init_prev=0.2, dur_inf=ill, imm_boost=0)
    network = ss.MFNet(duration=lasts, debut=0, participation=1, acts=ss.constant(1))
    return _starsim(size, steps, seed, PAIR_YEARS, "n_infected", diseases=disease, networks=network)


def our_pairs(size, steps, seed, *more):
    """Single people wait for a step on average, which is as near to that as a rate can come."""
    import jaxsim as js
    from jaxsim import epidemic as ep

    rates = (js.Rate(rate, per="year") for rate in (BETA, CURE, ENDING, 0.999 * steps))
    spread, cure, ending, formation = rates
    parts = (
        ep.Disease(ep.Transition("I", "S", cure), infection={"S": "I"}, infectious="I"),
        ep.Partnerships(formation, ending, initial=1),
        ep.Transmission(ep.InPartnerships("partnerships", spread)),
        ep.InitialCases(share=0.2),
    )
    return _ours({"sex": np.arange(size) % 2}, size, steps, seed, PAIR_YEARS, "I", *parts, *more)


if __name__ == "__main__":
    import starsim

    found = {"version": starsim.__version__, "people": 20_000, "seeds": 6}
    for name, model in {"sir": starsim_sir, "vaccine": starsim_vaccine}.items():
        runs = {k: [model(20_000, k, seed)() for seed in range(1, 7)] for k in (1, 4, 16)}
        found[name] = {k: np.round(own, 5).tolist() for k, own in runs.items()}
    print(json.dumps(found))
