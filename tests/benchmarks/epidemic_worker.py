"""One simulator in a process of its own: python epidemic_worker.py NAME PEOPLE

For each seed that it reads, it prints what a run cost. It imports only that simulator.
"""

import contextlib
import importlib
import io
import json
import sys
import time

import epidemic_peers
import numpy as np
import starsim_models
from epidemic_peers import BETA, DAYS, PERIOD, SEEDED
from timing import peak_megabytes

MODULES = {"laser": "laser.generic", "starsim": "starsim", "starsim_pairs": "starsim"}


def _ours(parts, people, seed):
    import jaxsim as js
    from jaxsim.epidemic import InitialCases

    model = js.Model(*parts, InitialCases(share=SEEDED), step=js.days(1), unit="day")

    def run():
        counts = js.simulate(model, people, js.days(DAYS), seed=seed).series["prevalence"].values
        return 1 - counts[-1, 0] / counts[0].sum()

    return run


def sir(size, seed):
    from jaxsim import Rate
    from jaxsim.epidemic import SIR, Mixing, Transmission

    return _ours(
        [SIR(Rate(1 / PERIOD, per="day")), Transmission(Mixing(Rate(BETA, per="day")))], size, seed
    )


def sir_logged(size, seed):
    from jaxsim import Rate
    from jaxsim.epidemic import SIR, InfectionLog, Mixing, Transmission

    spread = Transmission(Mixing(Rate(BETA, per="day")))
    return _ours([SIR(Rate(1 / PERIOD, per="day")), spread, InfectionLog()], size, seed)


def _last(run):
    return lambda: run()[-1]


def pairs(size, seed):
    return _last(starsim_models.our_pairs(size, 52, seed))


def pairs_logged(size, seed):
    from jaxsim.epidemic import InfectionLog

    return _last(starsim_models.our_pairs(size, 52, seed, InfectionLog()))


def starsim_pairs(size, seed):
    return _last(starsim_models.starsim_pairs(size, 52, seed))


def town(size, seed):
    """SEIR in households of 2.5 on average, schools of 500, workplaces of 20 and the community.
    Schools and workplaces take people from anywhere, which is the worst case for memory."""
    from jaxsim import Gamma, Rate, days
    from jaxsim.epidemic import SEIR, InGroups, Mixing, Transmission
    from jaxsim.plugins import Groups

    random = np.random.default_rng(0)
    role = random.choice(3, size, p=[0.2, 0.5, 0.3])
    people = {
        "household": np.cumsum(random.random(size) < 0.4, dtype=np.int32) + 1,
        "school": random.integers(1, size // 2500 + 1, size, np.int32) * (role == 0),
        "workplace": random.integers(1, size // 40 + 1, size, np.int32) * (role == 1),
    }
    routes = (
        InGroups("household", Rate(0.1, per="day")),
        InGroups("school", Rate(0.3, per="day"), dilution=1),
        InGroups("workplace", Rate(0.15, per="day"), dilution=1),
        Mixing(Rate(0.12, per="day")),
    )
    disease = SEIR(Gamma(3, days(3)), Rate(1 / PERIOD, per="day"))
    return _ours([disease, Transmission(*routes), *map(Groups, people)], people, seed)


def serve(name, size):
    start = time.perf_counter()
    importlib.import_module(MODULES.get(name, "jaxsim.epidemic"))
    imports, prepare = (
        time.perf_counter() - start,
        globals().get(name) or getattr(epidemic_peers, name),
    )
    for line in sys.stdin:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            start, cpu = time.perf_counter(), time.process_time()
            run = prepare(size, int(line))
            ready = time.perf_counter()
            final_size = float(run())
            end, cpu = time.perf_counter(), time.process_time() - cpu
        del run
        costs = [imports, ready - start, end - ready, cpu, peak_megabytes()]
        print(json.dumps([*costs, final_size]), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
