"""Sphinx's settings for the manual, which `make docs` builds.

The source folder is the project's root, so that the same relative links work on a code host and in the site.
"""

import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import irslab

project = "irslab"
release = irslab.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # without it, the browser needs the internet to draw formulas
]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst", "outputs/reference/course/*.ipynb"]
exclude_patterns = [".*", "build"]  # so that Sphinx does not search .venv

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # the notebooks' computed sentences may contain formulas

default_role = "py:obj"  # a name in backticks becomes a link, if the reference has that name
add_module_names = False
autodoc_typehints = "none"  # the annotations name private types; the docstrings give types and shapes
napoleon_attr_annotations = False  # for the same reason
autodoc_member_order = "groupwise"
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
maximum_signature_line_length = 90
smartquotes_action = "D"  # dashes only, because readers copy values such as "auto" into their code

html_theme = "furo"
html_title = f"irslab {release}"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a browser cannot fetch the excerpts from a local folder
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]

# The sidebar. It is added to the README during the build, because a code host would show it as code.
CONTENTS = """
```{toctree}
:hidden:
:caption: Guides
:glob:
docs/interface
docs/files
docs/batch
docs/sweeps
docs/checkpoints
docs/study
docs/bounds
docs/paper
docs/performance
docs/teaching
docs/limits
docs/*
```

```{toctree}
:hidden:
:caption: Course
:glob:
outputs/reference/course/*
```

```{toctree}
:hidden:
:caption: API reference
docs/api/model
docs/api/solvers
docs/api/bounds
docs/api/studies
docs/api/files
docs/api/classroom
```
"""


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += CONTENTS


def shorten_signature(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, signature: str | None, returns: str | None
) -> tuple[str, str | None] | None:
    """Write the default source of `sweep` as `Scenario()`, and leave out the private field of `Trial`."""
    if signature is None:
        return None
    return signature.replace(repr(irslab.Scenario()), "Scenario()").replace(", _truth=None", ""), returns


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    """Web servers look for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("build-finished", copy_front_page)
