"""The fits of tests/calibration/studies.py, each from a cold start, with what they find. The peer
of a batch is `simulate` for each of its runs, and the peer of a gradient fit is CMA-ES."""

import os
import time
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import calibration as cal
import jaxsim as js
from tests.benchmarks.timing import Cost, Row, peak_megabytes, typical
from tests.calibration import studies
from tests.support import ROOT

LONGEST = 400  # seconds of CMA-ES


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    found = work()
    return found, Cost(time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes())


def r0(posterior):
    ratio = posterior.draws["beta"] / posterior.draws["gamma"]
    low, high = ratio.quantile([0.025, 0.975]).values
    ess = posterior.summary()["ess"].min()
    return f"R0 {ratio.mean():.3f} sd {ratio.std():.3f} ({low:.2f}-{high:.2f}), ess {ess:.0f}"


def least_squares(method):
    return cal.fit(studies.school(studies.sir()), method).summary()["value"].round(4).tolist()


def small_gradients():
    found = []
    for first in (1, 6):
        model = studies.sir(0.36, 0.2, (60 - first, first), 1, stochastic=True)
        target = cal.Target("infections", 0, size=1 / 60)
        problem = cal.Problem(
            model, cal.Parameter("Compartments.rate"), target, duration=js.days(30)
        )
        for method in ("score", "differences"):
            own = cal.gradient(problem, method, runs=8000)
            found.append(f"{own['derivative'].item():.3f} ± {own['standard_error'].item():.3f}")
    return found


def marriage():
    found = cal.fit(studies.marriage(), "scaling", steps=24, runs=2)
    rows = cal.validate(found, runs=8).rows("first_marriages")
    return f"largest error {abs(rows['mean'] / rows['observed'] - 1).max():.1%}"


def zika():
    return cal.validate(cal.fit(studies.zika(), priors=True))


def japan():
    folder = studies.japan()
    tables = {
        kind: {name: own.sel(year=slice(2012)) for name, own in getattr(folder, kind).items()}
        for kind in ("incidence", "mortality")
    }
    run = {"people": 400_000, "years": (2001, 2019)}
    fitted = cal.calibrate_diseases(folder.model(), **run, **tables, rounds=8)
    burden = folder.compare(None, fitted.scaling, **run, draws=6)
    return studies.held_out(folder, burden, slice(2001, 2012)), studies.held_out(folder, burden)


OWN = {"gradients": small_gradients, "marriage": marriage, "coverage": studies.coverage}
SHARED = {
    "school_optax": lambda: least_squares("optax"),
    "school_cma": lambda: least_squares("cma-es"),
    "school_nuts": lambda: r0(cal.sample(studies.school_deterministic())),
    "school_particles": lambda: r0(cal.sample(studies.school_stochastic(), particles=60)),
    "zika": zika,
    "japan": japan,
}


def batch(name, problem, points, seeds):
    x = problem._space.natural(
        np.random.default_rng(0).normal(0, 0.1, (points, len(problem._space.start)))
    )
    models, run = [problem._build(own) for own in x], problem._engine.run
    ours, bare = [], []
    for _ in range(4):
        ours.append(timed(lambda: problem._losses(x, np.arange(seeds)))[1])
        bare.append(
            timed(lambda: [run.simulated(m, k).seed for m in models for k in range(seeds)])[1]
        )
    return Row(
        f"batch_{name}", "simulate", typical(ours[1:]), typical(bare[1:]).wall, "at least 0.77"
    )


def race():
    """Both to the loss at which the gradient first has every capacity within 1%. Both are warm."""
    (problem, truth), cold = timed(studies.patches)
    found, first = timed(lambda: cal.fit(problem, "optax"))
    close = abs(found.history["capacity"] / truth - 1).max("habitat") < 0.01
    enough = found.history["loss"][close.values.argmax()].item()
    worst = abs(found.values["capacity"] / truth - 1).max().item()
    print(f"patches: within {worst:.1e}; racing to {enough:.2e}")
    ours, other = timed(lambda: cal.fit(problem, "optax", enough=enough)), studies.patches()[0]
    pace = (
        timed(lambda: cal.fit(other, "cma-es", steps=1)),
        timed(lambda: cal.fit(other, "cma-es", steps=100)),
    )
    peer = timed(
        lambda: cal.fit(other, "cma-es", enough=enough, steps=int(100 * LONGEST / pace[1][1].wall))
    )
    for each, _ in (ours, peer):
        print(f"  {each.method}: loss {each.loss:.2e} after {each.runs:,} runs", flush=True)
    whole = first._replace(wall=first.wall + cold.wall, cpu=first.cpu + cold.cpu)
    return [
        Row("patches", "none", whole, None, "under 300 s"),
        Row("patches_race", "cma-es", ours[1], peer[1].wall, "20 times"),
    ]


def run(scratch):
    warnings.simplefilter("ignore", UserWarning)
    rows = []
    for name, study in (OWN | SHARED if (ROOT.parent / "shared").exists() else OWN).items():
        found, cost = timed(study)
        print(f"{name}: {found}", flush=True)
        rows.append(Row(name, "none", cost, None, "under 300 s"))
    rows.append(batch("patches", studies.patches()[0], 17, 1))
    rows.append(batch("marriage", studies.marriage(), 8, 2))
    return [*rows, *race()], []
