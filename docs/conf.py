"""Sphinx's settings for the manual. `make docs` builds it."""

from docutils import nodes
from latex2mathml.converter import convert

from absde_sym import __version__

project, release, author = "absde_sym", __version__, "The absde_sym contributors"
copyright = "2026 The absde_sym contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions, myst_fence_as_directive, myst_heading_anchors = ["dollarmath"], ["math"], 3
default_role, autodoc_member_order, autodoc_typehints = "literal", "bysource", "none"
html_theme, html_title, html_math_renderer = "furo", f"absde_sym {release}", "mathml"
html_static_path, html_css_files = ["style"], ["tables.css"]


def _inline(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _display(translator, node):
    translator.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    """Mathematics becomes MathML as the site is built, so that reading it needs no script or network."""
    app.add_html_math_renderer("mathml", (_inline, None), (_display, None))
