"""MkDocs hooks: write the API reference, show the notebooks as pages, and bring in the files
outside this folder that pages link to."""

import base64
import importlib
import inspect
import itertools
import json
import pkgutil
import posixpath
import re
import textwrap
from pathlib import Path
from types import ModuleType
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

from jaxsim.core import Component
from jaxsim.core._base.pytree import Node

ROOT = Path(__file__).parents[1]
ROOTS = ("jaxsim", "calibration")
LINK = re.compile(r"\]\((\.\./[^)#]+)")
TUTORIALS = "tutorials"  # the folder of the site that has the notebooks


class Docstrings(griffe.Extension):
    """Our docstrings' short forms, rewritten as the parser of Google's style needs them."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        """A setting or a constant is described by the comment above it."""
        above = reversed(attr.lines_collection[attr.filepath][: attr.lineno - 1])
        comment = list(itertools.takewhile(lambda line: line.lstrip().startswith("# "), above))
        if comment and attr.docstring is None:
            text = "\n".join(line.lstrip().removeprefix("# ") for line in reversed(comment))
            attr.docstring = griffe.Docstring(text, parent=attr)

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """Show a default's value in place of the private name that it has in the source."""
        for parameter in func.parameters:
            if re.fullmatch(r"_?[A-Z][A-Z_0-9]+", name := str(parameter.default)):
                value = vars(importlib.import_module(func.module.path)).get(name, name)
                parameter.default = repr(value) if len(repr(value)) < 200 else name

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        text = obj.docstring.value
        if opening := re.match(r"(Args|Attributes):\n(?! )", text):
            text = opening[0] + textwrap.indent(text[opening.end() :], "    ")
        # "low, high: ..." must be one word with an empty type, or it is shown with a wrong one.
        several = r"(?m)^(    \w+(?:, \w+)+):"
        text = re.sub(several, lambda found: found[1].replace(", ", ",\u00a0") + " ():", text)
        obj.docstring.value = re.sub(r"(?ms)^>>> .*?(?=\n\n|\Z)", r"```pycon\n\g<0>\n```", text)


def _packages() -> list[ModuleType]:
    names = []
    for root in ROOTS:
        below = pkgutil.walk_packages(importlib.import_module(root).__path__, f"{root}.")
        names += [root, *(module.name for module in below)]
    return [importlib.import_module(name) for name in names if "._" not in name]


def _members(kind: type, public: set[int]) -> list[str]:
    """Its own members, and those of private bases, which have no entry to look them up in."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(ROOTS)]
    own = [base for base in ours if base is kind or id(base) not in public]
    others = [Node, *(base for base in ours if base not in own)]
    described = {name for base in others for name in vars(base) | inspect.get_annotations(base)}
    members = {name: value for base in own for name, value in vars(base).items()}
    # Methods and properties have `__get__`. Plain values are in the class's own docstring.
    names = [name for name, value in members.items() if hasattr(value, "__get__")]
    if kind is Component:
        names = [*inspect.get_annotations(kind), *names]
    return [name for name in names if name not in described and not name.startswith("_")]


def _reference(package: ModuleType, public: set[int]) -> str:
    top = importlib.import_module(ROOTS[0])
    parts, repeated = [], []
    for name in sorted(package.__all__, key=str.lower):
        value = getattr(package, name)
        if package is not top and name in top.__all__ and value is getattr(top, name):
            repeated.append(f"[`{name}`][{top.__name__}.{name}]")
            continue
        members = _members(value, public) if inspect.isclass(value) else []
        options = json.dumps({"members": members, "inherited_members": members})
        parts.append(f"::: {package.__name__}.{name}\n    options: {options}")
    if repeated:
        parts.insert(0, f"It also has these names of `{top.__name__}`: {', '.join(repeated)}.")
    return "\n\n".join([f"# {package.__name__}", inspect.getdoc(package) or "", *parts])


def _notebook_page(path: Path) -> tuple[str, dict[str, bytes]]:
    """A notebook's text, code and stored outputs as Markdown, with its figures by file name."""
    parts, figures = [], {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            data = output.get("data", {"text/plain": output.get("text")})
            if "image/png" in data:
                name = f"{path.stem}-{len(figures) + 1}.png"
                figures[name] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![Figure {len(figures)}]({name})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    parts.insert(1, f"[Download this tutorial as a notebook]({path.name}).")
    return "\n\n".join(parts), figures


def _on_the_site(link: str, page: str) -> str:
    """Where a link leads, which was written from the page's folder in the repository."""
    folder = posixpath.dirname(page)
    home = "notebooks" if folder == TUTORIALS else posixpath.join("docs", folder)
    top, _, rest = (target := posixpath.normpath(posixpath.join(home, link))).partition("/")
    if top == "notebooks":
        return f"{TUTORIALS}/{rest.removesuffix('.ipynb')}.md"
    return rest if top == "docs" else f"source/{target}"


def on_config(config: MkDocsConfig) -> None:
    pages = [{package.__name__: f"api/{package.__name__}.md"} for package in _packages()]
    reference = next(part["Reference"] for part in config.nav if "Reference" in part)
    topics = (ROOT / "docs" / "reference").glob("*.md")
    titles = {path.read_text("utf-8").partition("\n")[0].lstrip("# "): path for path in topics}
    reference.append({"By topic": [f"reference/{titles[title].name}" for title in sorted(titles)]})
    reference.append({"Classes and functions": pages})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        text, figures = _notebook_page(path)
        made = {f"{path.stem}.md": text, path.name: path.read_bytes(), **figures}
        for name, content in made.items():
            files.append(File.generated(config, f"{TUTORIALS}/{name}", content=content))
    links = {
        _on_the_site(link, page.src_uri)
        for page in files.documentation_pages()
        for link in LINK.findall(page.content_string)
    }
    for link in sorted(link for link in links if link.startswith("source/")):
        # A link to anything else stays broken, and fails the build.
        if (path := ROOT / link.removeprefix("source/")).is_file():
            copy = {"abs_src_path": str(path), "inclusion": InclusionLevel.NOT_IN_NAV}
            files.append(File.generated(config, link, **copy))
    packages = _packages()
    public = {id(getattr(package, name)) for package in packages for name in package.__all__}
    for package in packages:
        text = _reference(package, public)
        files.append(File.generated(config, f"api/{package.__name__}.md", content=text))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    here = page.file.src_uri
    up = "../" * here.count("/")
    return LINK.sub(lambda found: f"]({up}{_on_the_site(found[1], here)}", markdown)
