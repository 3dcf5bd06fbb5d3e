"""Run notebooks and store their outputs, which the site shows.

Usage: python docs/run_notebooks.py [NOTEBOOK ...]. Without names, it runs them all.
"""

import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

KEPT = (
    "image/png",
    "text/plain",
)  # HTML would make the files large, and the site has no use for it


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        notebook = nbclient.execute(notebook, cwd=folder, timeout=None, coalesce_streams=True)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.metadata = {}
        # Progress bars and notices of compiling differ from one run to the next.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for output in (output for output in cell.outputs if "data" in output):
            output.data = {kind: output.data[kind] for kind in KEPT if kind in output.data}
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ["PYTHONWARNINGS"] = "error::UserWarning,error::RuntimeWarning"
    every = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
    for name in sys.argv[1:] or every:
        run(Path(name))
