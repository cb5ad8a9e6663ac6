"""Sphinx's settings. The pages stay plain Markdown; what only the site needs is added here."""

from __future__ import annotations

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import solvers

project = "gne-seeking"
release = solvers.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/*.md", "docs/internals", "docs/internals/*.md"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
html_theme = "furo"
html_title = project
html_show_copyright = False
html_math_renderer = "mathml"  # Browsers draw it with no script, so the site works offline.
highlight_language = "none"  # Docstrings hold equations, not code.
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
autodoc_inherit_docstrings = False

_MODULES = (solvers, solvers.theory, solvers.catalogue)


def _with_generated_parts(app: Any, name: str, source: list[str]) -> None:
    if name == root_doc:
        pages = re.findall(r"\]\((docs/[\w/-]+)\.md\)", source[0].partition("## Manual")[2])
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *dict.fromkeys(pages), "```"])
    if name != "docs/reference":
        return
    for module in _MODULES:
        names = ", ".join(module.__all__)
        source[0] += (
            f"\n## {module.__name__}\n```{{eval-rst}}\n.. automodule:: {module.__name__}\n"
            f"   :members: {names}\n   :imported-members:\n```\n"
        )


def _with_literal_equations(*arguments: Any) -> None:
    """Docstrings indent their equations, as Markdown does."""
    lines = arguments[-1]
    text = re.sub(r"(?m)^(\S.*\n)\n(?= {4})", r"\1\n::\n\n", "\n".join(lines))
    lines[:] = text.split("\n")


def _mathml(display: str) -> Any:
    def visit(writer: Any, node: Any) -> None:
        formula = convert(node.astext(), display=display)
        writer.body.append(f"<p>{formula}</p>" if display == "block" else formula)
        raise nodes.SkipNode

    return visit, None


def setup(app: Any) -> None:
    app.connect("source-read", _with_generated_parts)
    app.connect("autodoc-process-docstring", _with_literal_equations, priority=400)
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
