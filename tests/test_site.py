"""The site builds with no broken link, and every page is in its menu."""

import importlib
import re
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.test_layout import PUBLIC

DOCS = ROOT / "docs"


def links(page):
    return {link.partition("#")[0] for link in re.findall(r"\]\(([^):]+)\)", page.read_text())}


def test_the_readme_links_to_nothing_absent():
    linked = links(ROOT / "README.md")
    assert (
        "docs/index.md" in linked and [link for link in linked if not (ROOT / link).exists()] == []
    )


def test_the_first_page_links_to_every_notebook():
    notebooks = {f"../notebooks/{path.name}" for path in (ROOT / "notebooks").glob("*.ipynb")}
    assert notebooks and notebooks - links(DOCS / "index.md") == set()


def test_the_tests_that_the_validation_page_cites_exist():
    cited = re.findall(r"`([\w/]+\.py)`", (DOCS / "validation.md").read_text())
    assert cited and [name for name in cited if not (ROOT / "tests" / name).is_file()] == []


@pytest.mark.slow
def test_the_site_builds_strictly_with_every_public_name(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr

    absent = []
    for package in PUBLIC:
        for name in importlib.import_module(package).__all__:
            page = (tmp_path / "api" / f"{package}.html").read_text()
            # A name that `jaxsim` has too is described there, and linked to.
            if f'id="{package}.{name}"' not in page and f'#jaxsim.{name}"><code>' not in page:
                absent.append(f"{package}.{name}")
    assert absent == []

    tutorial = (tmp_path / "tutorials" / "first_steps.html").read_text()
    assert (
        'src="first_steps-1.png"' in tutorial
        and (tmp_path / "tutorials/first_steps-1.png").exists()
    )

    remote = re.compile(r'<(?:script|link|img)[^>]+(?:src|href)="(?:https?:)?//')
    assert [page.name for page in tmp_path.rglob("*.html") if remote.search(page.read_text())] == []
