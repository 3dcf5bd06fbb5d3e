"""A whole model from a folder in IMPACTncd's layout."""

from __future__ import annotations

import warnings
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack

from jaxsim.core import Component, Model, years
from jaxsim.kit import Bundle
from jaxsim.kit.inputs import Frame, caution
from jaxsim.kit.tables import Fill, Numbers
from jaxsim.ncd._burden.burden import Burden
from jaxsim.ncd._burden.compare import Scenarios, compare
from jaxsim.ncd._impactncd.design import SimDesign
from jaxsim.ncd._impactncd.diseases import Diseases
from jaxsim.ncd._impactncd.folder import Folder
from jaxsim.ncd._impactncd.risk_factors import CONTINUOUS, NOTE, risk_factors
from jaxsim.ncd._lifecourse.lifecourse import Lifecourse
from jaxsim.ncd._policy.interventions import Scaling
from jaxsim.ncd._synthpop.population import Population


class Overrides(TypedDict, total=False):
    """The arguments of `compare` that a design gives, or leaves at their defaults."""

    people: int | Frame
    years: tuple[int, int]
    draws: int
    seed: int
    standard: Numbers | None
    paired: bool
    client: Any
    progress: bool | None
    out: str | PathLike[str] | None
    resume: bool
    overwrite: bool


class ImpactNCD(Bundle):
    """The components that an IMPACTncd `sim_design.yaml` and its tables describe.

    Put it in a `Model`, or use its methods. docs/impactncd.md describes the files.

    Args:
        folder: the folder that holds the design and the tables, or whose one subfolder does.
        fill: a rule for gaps in every table's years and ages, as for `Tabulated`. By default a
            missing cell is an error.
        consistent: give each disease the remission under which its tabled incidence and deaths lead
            to its tabled prevalence. See `consistency`. The default is False.

    Attributes:
        components: the components that it adds to a model.
        people, years, draws: the design's number of people, first and last year, and iterations.
        standard: the standard population, if the folder has one.
        incidence, mortality: by name, the tabled rates per head, as targets for calibration.
        stand_ins: the risk factors whose tables are absent, and whose distributions are therefore
            illustrative.

    >>> from jaxsim import ncd
    >>> def cases_prevented(folder):
    ...     burden = ncd.ImpactNCD(folder).compare({"less salt": ncd.Change("sbp", add=-3)})
    ...     return burden.prevented("new_cases")
    """

    def __init__(
        self, folder: Path | str | PathLike[str], *, fill: Fill = None, consistent: bool = False
    ) -> None:
        files = Folder(Path(folder), fill)
        design = self._design = SimDesign(files.files[0])
        self.people, self.years, self.draws = design.people, design.years, design.draws
        diseases = Diseases(files, design, consistent=consistent)
        self.incidence, self.mortality = diseases.incidence, diseases.mortality
        counts = files.rows(file := "population.csv", ["population"])
        course = Lifecourse(
            design.ages, oldest="leave", uncertainty=design.stochastic, max_lag=design.max_lag
        )
        vars(course)["_first_year"] = float(design.years[0])  # it is made with the rest
        self.components: list[Component] = [
            course,
            Population(*files.columns(file, counts, ["population"])),
            *risk_factors(files, design.jumpiness),
            *diseases.components(),
        ]
        self.standard = None
        if files.has(file := "standard_population.csv"):
            self.standard = files.rows(file, ["population"], axes=["age"])[["age", "population"]]
        self.source_files = files.files
        self.stand_ins = [name for name, (file, *_) in CONTINUOUS.items() if not files.has(file)]
        if self.stand_ins:
            lack = f"{files.tables} has no table of {', '.join(self.stand_ins)}"
            warnings.warn(f"{lack}: these are {NOTE}.", stacklevel=3)

    def model(self, *components: Component) -> Model:
        """Build the model that the design describes.

        Args:
            components: any further components to add.

        Returns:
            A `Model` with a step of one year.
        """
        return Model(self, *components, step=years(1))

    def compare(
        self, scenarios: Scenarios = None, *components: Component, **settings: Unpack[Overrides]
    ) -> Burden:
        """Run `ncd.compare` with the design's settings.

        Args:
            scenarios: as for `ncd.compare`. By default only the baseline is run.
            components: any further components. Of a `Scaling` among them, only the factors that the
                design asks for are used.
            settings: arguments of `ncd.compare`, such as `people` or `draws`, to replace the
                design's.

        Returns:
            The `Burden` of the baseline and the scenarios.
        """
        wanted = [quantity for quantity, asked in self._design.calibrated.items() if asked]
        is_scaled = any(isinstance(part, Scaling) for part in components)
        if wanted and not is_scaled:
            cause = "The design asks for calibration, and the run has none"
            advice = "Pass a Scaling from calibration.calibrate_diseases"
            warnings.warn(f"{cause}. {advice}.", stacklevel=2)
        if is_scaled and not wanted:
            remedy = "Set its calibrate_to_incd_trends or calibrate_to_ftlt_trends to yes"
            caution("Scaling", "it has no effect, as the design asks for no calibration", remedy)
        parts = (
            part.replace(_ratios={q: part._ratios[q] for q in wanted})
            if isinstance(part, Scaling)
            else part
            for part in components
        )
        own = {"people": self.people, "years": self.years, "draws": self.draws}
        own |= {"standard": self.standard, "paired": self._design.paired}
        burden = compare(self.model(*parts), scenarios=scenarios, **(own | settings))  # type: ignore[arg-type]
        if self.stand_ins:
            burden.counts.attrs["description"] = f"{', '.join(self.stand_ins)}: {NOTE}"
        return burden
