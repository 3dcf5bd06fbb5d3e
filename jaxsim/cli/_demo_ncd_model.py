"""Five chronic diseases in Japan's population. Only the population and its deaths are data."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxsim import ncd
from jaxsim.core import Component, Model, Probability, Rate, years
from jaxsim.data import _japan
from jaxsim.ncd import ChronicDisease, RelativeRisk, RiskFactor, Stage, Subtype, Tabulated

AGES = np.arange(30, 100)
_SEXES = ["male", "female"]


def _by_age(men: list[float], women: list[float], **axes: Any) -> Tabulated:
    """Straight lines through values at 30, 60 and 90."""
    return Tabulated([men, women], sex=_SEXES, age=[30, 60, 90], fill="linear", **axes)


def _rising(men: float, women: float, slope: float) -> Any:
    """[sexes, ages] from values at 60, growing by `slope` a year up to 85."""
    return np.outer([men, women], np.exp(slope * (np.minimum(AGES, 85) - 60)))


def _rate(*curve: float) -> Rate:
    return Rate(_rising(*curve), per="year", sex=_SEXES, age=AGES)


def _share(*curve: float) -> Tabulated:
    return Tabulated(_rising(*curve), sex=_SEXES, age=AGES)


def _yearly(rate: float) -> Rate:
    return Rate(rate, per="year")


def _demography() -> list[Component]:
    people = _japan.population()
    bands: Any = {"age": "previous", "year": "linear"}
    deaths = Tabulated(Rate(_japan.tabled_death_rates(), per="year"), fill=bands)
    smoking = Tabulated([1, 1.1, 1.6], level=["never", "former", "current"])
    risks = [RelativeRisk("smoking", smoking, form="category", lag=3)]
    return [
        ncd.Lifecourse((30, 99), max_lag=6),
        ncd.Population(Tabulated(people, fill=bands)),
        ncd.OtherDeaths(deaths, risks=risks, all_causes=True),
    ]


def _risk_factors() -> list[Component]:
    bmi = ncd.AgePeriodCohort(_by_age([23, 24, 22], [21, 22.5, 22]), 0.14, origin=2020, drift=5e-4)
    pressure = ncd.BoxCox(_by_age([118, 135, 146], [108, 129, 147]), 0.11)
    activity = ncd.Ordered(Tabulated([0.55, 0.8], level=[0, 1]), ["low", "medium", "high"])
    drug = {"start": _yearly(0.04), "stop": _yearly(0.05)}
    return [
        ncd.Smoking(
            _by_age([0.33, 0.3, 0.08], [0.1, 0.08, 0.02]),
            _by_age([0.2, 0.55, 0.6], [0.1, 0.1, 0.05]),
            cigarettes=ncd.BoxCox(15, 0.45, high=80),
            start=_yearly(0.002),
            quit=_yearly(0.035),
            relapse=_yearly(0.01),
        ),
        RiskFactor("activity", activity, persistence=0.9),
        RiskFactor("fruit_veg", ncd.BoxCox(340, 0.5, 0.5), persistence=0.95),
        RiskFactor("bmi", bmi, persistence=0.95, lasting=0.7),
        RiskFactor("sbp_untreated", pressure, persistence=0.99, effects={"bmi": (1, 23)}),
        ncd.Medication("bp_drug", **drug, effects={"sbp_untreated": (0.07, 140)}),  # type: ignore[arg-type]
        ncd.Treated("sbp", "sbp_untreated", "bp_drug", lowers_by=9, share=0.1, reference=154),
        RiskFactor(
            "ldl_untreated", ncd.BoxCox(124, 0.24), persistence=0.99, effects={"bmi": (1.5, 23)}
        ),
        ncd.Medication("statin", **drug, effects={"ldl_untreated": (0.04, 160)}),  # type: ignore[arg-type]
        ncd.Treated("ldl", "ldl_untreated", "statin", share=0.4, adherence=0.8),
        RiskFactor(
            "hba1c", ncd.BoxCox(5.5, 0.08, -1, 5, high=18), persistence=0.99, effects={"t2dm": 1.4}
        ),
        ncd.Copula({"bmi": {"activity": -0.15}, "smoking": {"fruit_veg": -0.15}}),
        ncd.Condition("hypertension", {"sbp": ">= 140", "bp_drug": True}),
    ]


def _slope(exposure: str, rr: float, ci: float, step: float, ideal: float) -> RelativeRisk:
    return RelativeRisk(exposure, rr, ci=ci, form="log_linear", step=step, ideal=ideal, lag=4)


def _smoked(exposure: str, doses: list[int], rr: list[float], halved: int) -> list[RelativeRisk]:
    """A risk by dose, whose excess halves in some years after quitting."""
    left = Tabulated([0.5, 0.25, 0], level=[halved, 2 * halved, 5 * halved])
    limit = Tabulated(np.power(rr, 1.15), level=doses)
    return [
        RelativeRisk(exposure, Tabulated(rr, level=doses), ci=limit, form="dose", lag=3),
        RelativeRisk("quit_years", left, form="waning", of=exposure, lag=3),
    ]


def _vascular() -> list[Component]:
    idle = Tabulated([1.4, 1.2, 1], level=["low", "medium", "high"])
    shared = [
        *_smoked("usual_cigarettes", [10, 40], [1.9, 2.8], 4),
        _slope("sbp", 1.7, 1.8, 20, 115),
        _slope("fruit_veg", 0.96, 0.99, 80, 400),
        RelativeRisk("activity", idle, form="category", lag=4),
    ]
    fatty = [_slope("ldl", 1.4, 1.55, 40, 85), RelativeRisk("t2dm", 2, ci=2.3, lag=4)]
    prior = ncd.Counts(5, 0.8)
    kinds = [
        Subtype("ischaemic", 0.66, risks=fatty[1:], first_year=Probability(0.05, per="year")),
        Subtype("haemorrhagic", 0.34, first_year=Probability(0.18, per="year")),
    ]
    return [
        ChronicDisease(
            "chd",
            _rate(0.003, 0.0012, 0.06),
            prevalence=_share(0.025, 0.01, 0.07),
            prior_years=prior,
            risks=[*shared, *fatty],
            first_year=Probability(0.08, per="year"),
            fatality=_rate(0.006, 0.005, 0.05),
        ),
        ChronicDisease(
            "stroke",
            _rate(0.0025, 0.0015, 0.065),
            prevalence=_share(0.025, 0.015, 0.065),
            prior_years=prior,
            risks=shared,
            subtypes=kinds,
            fatality=_rate(0.007, 0.005, 0.05),
        ),
        ncd.AnyOf("cvd", ["chd", "stroke"]),
    ]


def _diabetes() -> list[Component]:
    def control(exposure: str, rr: float, step: float, usual: float) -> RelativeRisk:
        return RelativeRisk(
            exposure, rr, form="log_linear", step=step, ideal=usual, limits=(0.1, 20)
        )

    by_duration = Tabulated(Rate([0.01, 0.03], per="year", duration=[0, 10]), fill="linear")
    among: Any = {"incidence_of": "unexposed", "requires": "t2dm", "weight": 0.3}
    return [
        ChronicDisease(
            "t2dm",
            _rate(0.007, 0.004, 0.02),
            prevalence=_share(0.11, 0.06, 0.035),
            prior_years=ncd.Counts(7, 0.6),
            risks=[_slope("bmi", 2.2, 2.6, 5, 22)],
            diagnosis=_yearly(0.3),
            weight=0.7,
        ),
        ChronicDisease(
            "retinopathy",
            by_duration,
            prevalence=0.15,
            risks=[control("hba1c", 1.5, 1, 7)],
            **among,
        ),
        ChronicDisease(
            "nephropathy",
            Rate([0.004, 0.009], per="year", retinopathy=[0, 1]),
            prevalence=0.04,
            risks=[control("hba1c", 1.3, 1, 7), control("sbp", 1.15, 10, 130)],
            fatality=_rate(0.005, 0.005, 0.05),
            **among,
        ),
    ]


def _lungs() -> list[Component]:
    stages = [
        Stage("gold1", _yearly(0.05), prevalent_share=0.5),
        Stage("gold2", _yearly(0.04), fatality=_rate(0.001, 0.001, 0.06), prevalent_share=0.38),
        Stage("gold3", _yearly(0.05), fatality=_rate(0.008, 0.008, 0.06), prevalent_share=0.1),
        Stage("gold4", fatality=_rate(0.03, 0.03, 0.06), prevalent_share=0.02),
    ]
    histologies = [
        Subtype("adenocarcinoma", 0.6, fatality=ncd.CureMixture(0.4, years(2.5))),
        Subtype("squamous", 0.28, fatality=ncd.CureMixture(0.3, years(2))),
        Subtype("small_cell", 0.12, fatality=ncd.CureMixture(0.08, years(1.2), 1.2)),
    ]
    return [
        ChronicDisease(
            "copd",
            _rate(0.003, 0.0012, 0.04),
            prevalence=_share(0.05, 0.02, 0.055),
            risks=_smoked("pack_years", [20, 60], [2.2, 5], 8),
            stages=stages,
        ),
        ChronicDisease(
            "lung_cancer",
            _rate(0.0009, 0.0004, 0.08),
            prevalence=_share(0.003, 0.0014, 0.08),
            prior_years=ncd.Counts(2, 0.5),
            risks=_smoked("pack_years", [20, 60], [5, 14], 6),
            subtypes=histologies,
            cured_after=years(10),
        ),
    ]


def japan_model() -> Model:
    parts = *_demography(), *_risk_factors(), *_vascular(), *_diabetes(), *_lungs()
    return Model(*parts, ncd.Survival(), step=years(1))
