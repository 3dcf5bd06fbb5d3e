"""`take_census` on a run of rsocsim's, against a count made person by person."""

from collections import Counter

import pandas as pd
import pytest

from jaxsim.demography.socsim._reading.starting_population import Start
from jaxsim.demography.socsim._writing.kin_census import KinCensus
from jaxsim.demography.socsim._writing.population_files import FinalTables
from tests.support import REFERENCE


def counted(start, month):
    people = {p.pid: p for p in pd.DataFrame(start.opop).itertuples()}
    alive = {k for k, p in people.items() if p.dob < month and not 0 < p.dod < month}
    latest, spouse = {}, {}
    for union in pd.DataFrame(start.omar).query("dstart < @month").itertuples():
        for one, other in ((union.wpid, union.hpid), (union.hpid, union.wpid)):
            latest[one], spouse[one] = other, 0 if 0 < union.dend < month else other
    mom, dad = ({k: getattr(p, n) for k, p in people.items()} for n in ("mom", "pop"))

    def kin(ego, label):
        """Everyone, alive or not, at the end of a path."""
        if not label or not ego:
            return [ego] if ego else []
        if label in ("BPARBKID", "BDADBKID", "BMOMBKID"):
            shares = {"BPAR": (True, True), "BDAD": (True, False), "BMOM": (False, True)}[label[:4]]
            return [
                k
                for k in alive - {ego}
                if (0 < dad[k] == dad[ego], 0 < mom[k] == mom[ego]) == shares
            ]
        steps = {"SELF": ego, "SPOU": spouse.get(ego), "BMOM": mom[ego], "BDAD": dad[ego]}
        for name, through, own in (("SDAD", mom, dad), ("SMOM", dad, mom)):
            steps[name] = latest.get(through[ego]) != own[ego] and latest.get(through[ego])
        return kin(steps[label[:4]], label[4:])

    below = {}  # the same links, downward
    for k in (k for k, p in people.items() if p.dob < month):
        for step in ("BDAD", "BMOM", "SDAD", "SMOM"):
            for parent in kin(k, step):
                for word in ("KID", ("SON", "DAU")[people[k].fem]):
                    below.setdefault((parent, step[0] + word), []).append(k)

    def down(ego, label):
        if label in ("", "SELF", "SPOU"):
            return kin(ego, label)
        return [k for child in below.get((ego, label[:4]), []) for k in down(child, label[4:])]

    def count(who, label):
        ages, find = {"AGED": (range(840, 1020), down), "CHILD": (range(216), kin)}[who]
        egos = (k for k in alive if month - people[k].dob in ages)
        return Counter(people[k].fem for k in egos for found in find(k, label) if found in alive)

    return count


@pytest.mark.parametrize("month", [1300, 2340])
def test_every_label_counts_the_kin_that_it_spells(month):
    start = Start(REFERENCE / "written_by_rsocsim" / "result", "")
    lines = list(KinCensus(FinalTables(start.opop, start.omar, start.otx)).lines(month, 1990))
    count, nonzero = counted(start, month), set()
    assert [line.split()[0] for line in lines] == [
        "AGED:MALE",
        "AGED:FEMALE",
        "CHILD:MALE",
        "CHILD:FEMALE",
    ]
    for sex, line in enumerate(lines):
        name, year, *pairs = line.split()
        assert year == "1990" and len(set(pairs[::2])) == (10 if sex < 2 else 39)
        for label, found in zip(pairs[::2], pairs[1::2], strict=True):
            assert int(found) == count(name.split(":")[0], label)[sex % 2], (name, label)
            nonzero |= {label} if int(found) else set()
    assert len(nonzero) > 15


def test_every_open_union_of_a_polygamist_counts():
    # Man 1 is 75, as are his wives 2 and 3. He has divorced 4, whom he married last.
    opop = pd.DataFrame({"pid": [1, 2, 3, 4], "fem": [0, 1, 1, 1], "dob": 100})
    omar = pd.DataFrame({"wpid": [2, 3, 4], "hpid": 1, "dstart": 500, "dend": [0, 0, 600]})
    opop, omar = ({n: t[n].to_numpy() for n in t} for t in (opop.assign(mom=0, pop=0, dod=0), omar))
    men, women, *_ = KinCensus(FinalTables(opop, omar, {})).lines(1000, 0)
    assert "SELF 1 SPOU 2 " in men and "SELF 3 SPOU 2 " in women
