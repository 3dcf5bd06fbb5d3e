"""Each study in examples/ at 100,000 people, beside the sum of its parts on the same daily clock.

A part is one field's components run alone on the same people, with the same outputs.
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))
import jaxsim as js
from examples import epidemic_and_bereavement as epidemic
from examples import malaria_and_orphanhood as malaria
from examples import smoking_and_kin as smoking
from jaxsim import demography as dm
from jaxsim import plugins
from tests.benchmarks.timing import Cost, Row, peak_megabytes, typical

SIZE, TARGET, SEEDS = 100_000, 1.5, (1, 2, 3)
ROOM = {"people": 196_607, "archive": 524_287, "unions": 393_215, "household": 196_607}


def cases(study):
    """The study's model and duration, and its other parts with the people columns of each."""
    if study is smoking:
        health = *smoking.health(SIZE // 20), plugins.CausesOfDeath()
        return smoking.model(SIZE // 20), js.years(8), [(health, ["sex"])]
    if study is malaria:
        vectors = malaria.malaria(SIZE, 0.1)
        return malaria.model(SIZE, 0.1), js.years(4), [(vectors, ["sex", "region"])]
    outbreak = *epidemic.epidemic(SIZE, 9), plugins.Groups("household")
    parts = [(epidemic.diabetes(), ["sex"]), (outbreak, ["household"])]
    return epidemic.model(SIZE, 9), epidemic.DURATION, parts


def timed(model, duration, seed, start):
    wall, cpu = time.perf_counter(), time.process_time()
    result = js.simulate(model, duration=duration, seed=seed, report_every=js.days(30), **start)
    _ = result.series, result.arrays("people")
    return Cost(time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes())


def measure(study, start):
    """The warm costs of the whole, and then of each part."""
    whole, duration, others = cases(study)
    people = start["people"].drop(columns="region", errors="ignore")
    housed = js.simulate(whole, duration=js.days(1), **start).people
    housed = housed[housed["death"].isna()]
    alone = *study.country().components(name="other"), dm.Households(), plugins.CausesOfDeath()
    runs = [
        (whole, start),
        (
            js.Model(*alone, step=js.days(1)),
            start | {"people": people, "capacity": ROOM},
        ),
    ]
    for parts, columns in others:
        own = {"people": housed[["birth", *columns]].query("birth <= 2020"), "start": study.START}
        runs.append((js.Model(*parts, step=js.days(1)), own))
    for model, own in runs:
        timed(model, duration, 0, own)
    # In turns, so that a busy spell falls on the whole and the parts alike.
    costs = [[timed(model, duration, seed, own) for model, own in runs] for seed in SEEDS]
    return len(housed), [typical(each) for each in zip(*costs, strict=True)]


def run(scratch, studies=(smoking, malaria, epidemic)):
    rows, disagreements = [], []
    for study in studies:
        dates = {"start": study.START, "end": study.START + 1, "rates_until": study.START}
        country = dm.CountryModel(study.country().country, SIZE, **dates)
        study.country = lambda country=country: country
        start = study.founders() if study is malaria else country.founders
        size, (whole, *parts) = measure(study, start)
        name = study.__name__.rpartition(".")[2]
        if abs(size / SIZE - 1) > 0.1:
            disagreements.append(f"{name} ran {size:,} people, not about {SIZE:,}.")
        cpu = [round(part.cpu, 2) for part in parts]
        ratio = f"{whole.cpu / np.sum(cpu):.2f}"
        print(
            f"{name}: {size:,} people, CPU s {whole.cpu:.2f}, parts {cpu}, ratio {ratio}",
            flush=True,
        )
        total = sum(part.wall for part in parts)
        rows.append(Row(name, "its parts", whole, total, f"at least {1 / TARGET:.2f}"))
    return rows, disagreements


if __name__ == "__main__":
    named = {"smoking": smoking, "malaria": malaria, "epidemic": epidemic}
    run(None, [named[name] for name in sys.argv[1:] or named])
