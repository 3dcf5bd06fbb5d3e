"""`jaxsim calibrate`: a study file in, a folder of results out."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from calibration._outcomes.fit import Fit, fit
from calibration._outcomes.posterior import Posterior, sample, usual_sampler
from calibration._outcomes.sensitivity import sensitivity
from calibration._outcomes.validate import validate
from calibration._study import StudyFile, study_schema
from calibration._support.result_files import write_groups
from jaxsim.core import InputError
from jaxsim.io.files import check_writable, staged

__all__ = ["run_study", "study_schema"]  # what the command line calls

_RESULTS = {"fit": "fit.nc", "sample": "posterior.nc", "sensitivity": "sensitivity.nc"}


def run_study(path: Path, out: Path | None, *, check: bool, client: Any = None) -> str:
    """Check a study, run it unless `check`, write its results and return a summary."""
    study, out = StudyFile(path, client), out or path.with_name(f"{path.stem}-results")
    if check:
        return f"{path} is valid: {study.problem}"
    check_writable(out)
    for task, name in _RESULTS.items():
        # With its journal, a result is either this study's own or is refused as another's.
        is_resumed = task in study.tasks and (out / f"{task}.journal").exists()
        if (out / name).exists() and not is_resumed:
            raise InputError(out / name, "it is another study's result", "Choose another --out")
    lines = [str(path), study.description]
    done: dict[str, Any] = {}
    for task, function in (("fit", fit), ("sample", sample), ("sensitivity", sensitivity)):
        if task in study.tasks:
            options: dict[str, Any] = study.tasks[task] | {"journal": out / f"{task}.journal"}
            follows_fit = task == "sample" and "fit" in done
            if follows_fit and (options.get("method") or usual_sampler(study.problem)) != "abc":
                options["start"] = done["fit"].values
            with study.placing_errors(task), warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # the summary has them
                done[task] = function(study.problem, **options)
    with staged(out) as scratch:
        for task, result in done.items():
            if task == "sensitivity":
                write_groups(scratch / _RESULTS[task], study.problem, {}, result)
                lines.append(result.to_dataframe().to_string(float_format="{:.3g}".format))
            else:
                result.save(scratch / _RESULTS[task])
                lines.append(repr(result))
    if best := done.get("sample") or done.get("fit"):
        lines.append(_reported(study, best, path, out))
    return "\n\n".join(filter(None, [*lines, f"The results are in {out}"]))


def _reported(study: StudyFile, best: Fit | Posterior, path: Path, out: Path) -> str:
    with study.placing_errors("validate"):
        checked = validate(best, study.held_out, **study.tasks.get("validate", {}))
    with staged(out) as scratch:
        checked.save(scratch / "report.html", path.stem, study.description)
        best.summary().rename(index=_as_text).to_csv(scratch / "parameters.csv")
    return repr(checked)


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{name}" if name[0] in "=+-@\t\r" else name
