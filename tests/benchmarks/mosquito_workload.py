"""The mosquito benchmark's inputs, and a plain vectorized NumPy version of its day."""

import numpy as np

DAYS, EIP = 1825, 12
MOLT, LARVAL_SURVIVAL, LARVAE = 0.1, 0.9, 10_000
FEEDING, HUMAN, SURVIVAL, EGGS, ADULTS = 0.3, 0.9, 0.9, 25, (1500, 150, 40)
INFECTED, B, C, RECOVERY = 300, 0.55, 0.15, 0.005
# MicroMoB 0.1.2's final sums of L, M, Z and X. For 1000 patches they are from another program.
FINAL = {
    ("ring", 1): (8973.63442158, 1067.59503581, 43.0245675142, 565.188979576),
    ("ring", 10): (134394.1875, 15988.9023654, 691.050751417, 7606.47679235),
    ("ring", 100): (1343941.875, 159889.023654, 6810.61395628, 78047.5469392),
    ("ring", 1000): (13439418.75, 1598890.23654, 68012.2997335, 782216.661686),
    ("dense", 10): (134368.426504, 15985.8375523, 690.379584737, 7613.60679447),
    ("dense", 100): (1343712.83338, 159861.774327, 6805.00469847, 78113.8837424),
}


def inputs(coupling, patches):
    """Capacity as [patches, 365], residents, and the matrices of dispersal and time at risk."""
    i, stay = np.arange(patches), np.eye(patches)
    season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(1, 366) / 365)
    if coupling == "ring":
        up, down = np.roll(stay, 1, 1), np.roll(stay, -1, 1)
        psi, theta = 0.9 * stay + 0.06 * up + 0.04 * down, 0.8 * stay + 0.15 * up + 0.05 * down
    else:
        d = (i - i[:, None]) % patches
        weight = (
            np.where(d <= patches - d, 1.5, 1) * (d > 0) / np.minimum(d, patches - d).clip(1) ** 2
        )
        weight /= weight.sum(1, keepdims=True)
        psi, theta = 0.9 * stay + 0.1 * weight, 0.8 * stay + 0.2 * weight
    return np.outer(1500 * (1 + 0.25 * (i % 5)), season), 1000.0 + 100 * (i % 7), psi, theta


def with_numpy(coupling, patches, stochastic, seed):
    """A function that runs the days and returns the final sums. It too uses the matrices' zeros."""
    from scipy import sparse

    capacity, size, psi, theta = inputs(coupling, patches)
    random, theta, arrives = np.random.default_rng(seed), *map(sparse.csr_array, (theta, psi.T))
    targets = np.argsort(-psi, axis=1)[:, : (psi > 0).sum(1).max()]
    shares, visits = np.take_along_axis(psi, targets, 1), theta.T.tocsr()
    cells = (np.arange(EIP + 2)[:, None, None] * patches + targets).ravel()
    kind = np.int64 if stochastic else np.float64
    some = random.binomial if stochastic else np.multiply

    def moved(counts):
        if not stochastic:
            return (arrives @ counts.T).T
        going = random.multinomial(counts, shares).ravel()
        return np.bincount(cells, going, counts.size).reshape(counts.shape).astype(kind)

    def run():
        larvae, infected = np.full(patches, LARVAE, kind), np.full(patches, INFECTED, kind)
        people, (m, y, z) = size.astype(kind), ADULTS
        queue = SURVIVAL ** np.arange(EIP - 1, -1, -1.0)
        adults = np.zeros((EIP + 2, patches), kind)  # uninfected, infectious, and the cohorts
        adults[0], adults[1], queue = m - y, z, queue / queue.sum()
        adults[2:] = (
            random.multinomial(y - z, queue, patches) if stochastic else (y - z) * queue[None]
        ).T
        for day in range(DAYS):
            available = visits @ size
            eir = theta @ (FEEDING * HUMAN * adults[1] / available)
            kappa = visits @ (C * infected) / available
            eggs, room = EGGS * FEEDING * adults.sum(0), capacity[:, day % 365]
            living = some(larvae, LARVAL_SURVIVAL * room / (larvae + room))
            emerged = some(living, MOLT)
            larvae = living - emerged + (random.poisson(eggs) if stochastic else eggs)
            new = some(adults[0], FEEDING * HUMAN * kappa)
            adults = np.vstack([adults[0] - new, adults[1] + adults[2], adults[3:], new])
            adults = moved(some(adults, SURVIVAL))
            adults[0] += emerged
            caught = some(people - infected, -np.expm1(-B * eir))
            infected = infected + caught - some(infected, -np.expm1(-RECOVERY))
        return larvae.sum(), adults.sum(), adults[1].sum(), infected.sum()

    return run


def parts(coupling, patches, stochastic):
    """The same model from jaxsim's public components."""
    import xarray as xr

    from jaxsim import Rate
    from jaxsim import mosquito as mq

    capacity, size, psi, theta = inputs(coupling, patches)
    larvae = mq.BevertonHolt(
        xr.DataArray(capacity, dims=["habitat", "day_of_year"]),
        daily_survival=LARVAL_SURVIVAL,
        daily_molt_chance=MOLT,
        larvae=LARVAE,
        stochastic=stochastic,
    )
    adults = mq.RossMacdonald(
        daily_survival=SURVIVAL,
        incubation_days=EIP,
        feeding=Rate(FEEDING, per="day"),
        human_fraction=HUMAN,
        eggs_per_meal=EGGS,
        dispersal=psi,
        **dict(zip(("adults", "infected", "infectious"), ADULTS, strict=True)),
        stochastic=stochastic,
    )
    course = {"recovery": Rate(RECOVERY, per="day"), "infection_chance": B, "infectiousness": C}
    humans = mq.HumanSIS(
        size, infected=INFECTED, time_at_risk=theta, stochastic=stochastic, **course
    )
    return [mq.Landscape(patches), larvae, adults, mq.SimpleBloodmeal(), humans]


def _runner(parts, people, days, seed):
    import jaxsim as js

    model, length = js.Model(*parts, step=js.days(1), unit="day"), js.days(days)

    return lambda: js.simulate(model, people, length, seed=seed, report_every=length)


def final_sums(result):
    if isinstance(result, tuple):
        return [float(value) for value in result]
    last = result.series.isel(time=-1).sel(status="infected")
    return [float(last[name].sum()) for name in ("larvae", "adults", "infectious_adults", "humans")]


def with_jaxsim(coupling, patches, stochastic, seed):
    return _runner(parts(coupling, patches, stochastic), 0, DAYS, seed)


def with_individuals(coupling, patches, vital, seed):
    """100,000 people for 10 years; if `vital`, with illustrative births and deaths."""
    import jaxsim as js
    from jaxsim.demography import Fertility, Mortality
    from jaxsim.mosquito import Individuals

    random, size = np.random.default_rng(0), 100_000
    people = {"age": random.uniform(0, 70, size), "home": np.arange(size) % patches}
    theta, weights = inputs(coupling, patches)[3], {0: 0.3, 5: 0.7, 15: 1}
    own = [Individuals(time_at_risk=theta, biting_by_age=weights, prevalence=0.3)]
    if vital:
        people["sex"] = random.integers(0, 2, size)
        own += [Mortality(js.Gompertz(js.Rate(5e-5, per="year"), slope=0.09))]
        own += [Fertility(js.Rate([0.1, 0], per="year", age=[20, 40]))]
    return _runner(parts(coupling, patches, True)[:-1] + own, people, 3650, seed)
