"""A folder's relative risks and case definitions: the .csvy files that rr/index.csv lists."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from jaxsim.core import InputError, Tabulated
from jaxsim.io.files import in_any_format, real, shown
from jaxsim.ncd._diseases.csvy import read_columns, read_csvy
from jaxsim.ncd._diseases.relative_risk import LIMITS, IdealLevel, RelativeRisk
from jaxsim.ncd._exposures.smoking import STATES
from jaxsim.ncd._impactncd.folder import Folder

_COLUMNS = {
    "smoking_number": "cigarettes",
    "smok_packyrs": "pack_years",
    "smok_quit_yrs": "quit_years",
}
_FORMS: dict[str, dict[str, Any]] = {
    "log_linear": {"form": "log_linear", "limits": LIMITS},
    "dose_table": {"form": "dose"},
    "category_table": {"form": "category"},
    "step_above_140": {"above": 140},
    "disease_flag": {},
    "flag_if_not_current_smoker": {"above": 0, "unless": {"smoking": "current"}},
    "excess_risk_fraction": {"form": "waning", "of": "pack_years"},
}
_DEFINITIONS = {"threshold_ge": ">=", "threshold_gt": ">", "indicator": None}
_NUMBER = r"(-?\d+(?:\.\d+)?)"
_UNIFORM = rf"u\({_NUMBER},{_NUMBER}\)"


@dataclass(frozen=True)
class Listed:
    """A row of the index."""

    place: str
    path: Path
    exposure: str
    outcome: str
    form: str
    step: Any
    ideal: str

    @property
    def defines(self) -> bool:
        return self.form in _DEFINITIONS

    def risk(self, folder: Folder) -> RelativeRisk:
        options = dict(_FORMS[self.form])
        if self.form == "log_linear":
            if self.step != self.step:
                raise InputError(self.place, "a log_linear risk has no step", "Give its units")
            options |= {"step": self.step, "ideal": _ideal(self.ideal, self.place)}
        if self.exposure == "smoking" and self.form == "category_table":
            options["levels"] = dict(enumerate(STATES, 1))
        fill = folder.rules(["age", "sex"])
        return RelativeRisk(self.exposure, file=self.path, fill=fill, **options)

    def test(self, folder: Folder, ages: tuple[int, int]) -> Any:
        """As `Condition` takes it."""
        read = read_csvy(self.path)
        if read.lag:
            raise InputError(self.path, "a case definition has a lag", "Give it lag 0")
        if sign := _DEFINITIONS[self.form]:
            return sign, Tabulated(read.values("rr"), fill=folder.rules(["age", "sex"]))
        rows = read.rows[read.rows["age"].between(*ages)]
        is_clear = read.level is not None and (rows.groupby(read.level)["rr"].nunique() == 1).all()
        if not is_clear or not (rows["rr"] == 1).any():
            remedy = "Give each level an rr of 1 or of 0, the same at every age"
            raise InputError(self.path, "it does not say which levels are cases", remedy)
        levels = sorted(set(rows.loc[rows["rr"] == 1, read.level]))
        if self.exposure != "smoking":
            return levels
        if not set(levels) <= {1, 2, 3}:
            remedy = f"Use 1, 2 and 3 for {', '.join(STATES)}"
            raise InputError(self.path, "it has another level of smoking", remedy)
        return [STATES[int(level) - 1] for level in levels]


def index(folder: Folder) -> list[Listed]:
    """The files that lie in rr itself, or in its folder with the name of the tables' own."""
    inside = folder.path("rr/index.csv")
    beside = folder.tables.resolve().parent / "rr" / "index.csv"
    path = inside if inside.exists() else in_any_format(beside)
    labels = dict.fromkeys(("file", "exposure", "outcome", "form", "ideal"), str)
    table, found = read_columns(path, labels | {"step": float}), []
    folder.files.append(path)
    for k, row in enumerate(table.frame.to_dict("records")):
        file = PurePosixPath(row["file"].replace("\\", "/"))
        place, form = table.place_of(k), row["form"].lower()
        if file.parent.name.lower() not in ("", folder.tables.resolve().name.lower()):
            continue
        if form not in _FORMS and form not in _DEFINITIONS:
            remedy = f"Use {', '.join([*_FORMS, *_DEFINITIONS])}"
            raise InputError(place, f"{shown(form)} is no form", remedy)
        header = read_csvy(source := path.parent / file)
        exposure, outcome = row["exposure"].lower(), row["outcome"].lower()
        listed_as = exposure, outcome, row.get("lag", header.lag)
        if listed_as != (header.exposure.lower(), header.outcome.lower(), header.lag):
            cause = f"its exposure, outcome or lag differs from the header of {file}"
            raise InputError(place, cause, "Correct one of them")
        exposure = _COLUMNS.get(exposure, exposure.removesuffix("_prvl"))
        found.append(Listed(place, source, exposure, outcome, form, row["step"], row["ideal"]))
    if not found:
        remedy = f"Put them in a folder named {folder.tables.resolve().name}, or beside it"
        raise InputError(path, "it lists no file for these tables", remedy)
    listed = {row.path for row in found}
    for other in sorted({f for row in found for f in row.path.parent.glob("*.csvy")} - listed):
        warnings.warn(f"{other} has no effect, as {path.name} does not list it.", stacklevel=2)
    return found


def _ideal(text: str, place: str) -> IdealLevel:
    plain = re.sub(r"\s", "", text.lower())
    if match := re.fullmatch(rf"normal\(mean~{_UNIFORM},sd~{_UNIFORM}\)", plain):
        low, high, narrow, wide = map(float, match.groups())
        return IdealLevel((low, high), (narrow, wide))
    if match := re.fullmatch(_UNIFORM, plain):
        return IdealLevel((float(match[1]), float(match[2])))
    words = plain.removeprefix("oneof").split(",") if plain.startswith("oneof") else [plain]
    levels = [level for word in words if (level := real(word)) is not None]
    if len(levels) < len(words):
        remedy = "Write 5.5, U(6,7), one of 240, 320 or normal(mean~U(21,23), sd~U(1,2))"
        raise InputError(place, f"{shown(text)} is no ideal level", remedy)
    return IdealLevel(one_of=levels)
