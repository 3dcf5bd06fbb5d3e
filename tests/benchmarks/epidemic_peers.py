"""The well-mixed SIR workload in laser-generic and Starsim, through their public interfaces.

Each function sets a run up and returns another that runs it and gives the final size.
"""

DAYS, BETA, PERIOD, SEEDED = 200, 0.4, 5.0, 0.001


def laser(size, seed):
    from laser.core import PropertySet, distributions
    from laser.core.utils import grid
    from laser.generic import SIR, Model

    node = grid(M=1, N=1, population_fn=lambda row, column: size)
    node["I"], node["R"] = round(size * SEEDED), 0
    node["S"] = size - node["I"]
    model = Model(node, PropertySet({"nticks": DAYS, "beta": BETA, "seed": seed}))
    period = distributions.exponential(scale=PERIOD)
    model.components = [
        SIR.Susceptible(model),
        SIR.Recovered(model),
        SIR.Infectious(model, period),
        SIR.Transmission(model, period),
    ]

    def run():
        model.run()
        return 1 - model.nodes.S[-1, 0] / size

    return run


def starsim(size, seed):
    import starsim as ss

    # Starsim rounds the period down to whole days, so this rate is the one that gives R0 = 2.
    disease = ss.SIR(
        beta=ss.probperday(0.4428),
        init_prev=SEEDED,
        dur_inf=ss.expon(scale=ss.days(PERIOD)),
        p_death=0,
    )
    sim = ss.Sim(
        n_agents=size,
        diseases=disease,
        networks=ss.MixingPool(beta=1.0, n_contacts=ss.constant(1)),
        dt=ss.days(1),
        start=ss.days(0),
        dur=ss.days(DAYS),
        rand_seed=seed,
        use_aging=False,
        people_results=False,
        verbose=0,
    ).init()

    def run():
        sim.run()
        return 1 - sim.results.sir.n_susceptible[-1] / size

    return run
