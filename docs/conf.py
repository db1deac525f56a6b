"""Sphinx's settings. ``make docs`` builds the site."""

project = "pennylane-qcmc"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True


def _keep_bars(_app, _what, _name, _object, _options, lines):
    """In docstrings a bar belongs to a ket, and not to one of reStructuredText's substitutions."""
    example = False
    for index, line in enumerate(lines):
        example = bool(line.strip()) and (example or line.lstrip().startswith(">>>"))
        lines[index] = line if example else line.replace("|", r"\|")


def setup(app):
    """Register the hook."""
    app.connect("autodoc-process-docstring", _keep_bars)
