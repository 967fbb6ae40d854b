"""The manual as a site, which `make docs` builds."""

import inspect
import re

from sphinx.ext.napoleon import Config, GoogleDocstring

import cranopt

project, release = "cranopt", cranopt.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]

# The pages keep to what a repository's own Markdown viewer shows too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, since docstrings quote strings that are to be typed

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # shapes and units are in the docstrings, and ArrayLike fills five lines
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"cranopt {release}"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch them from a folder

# Plain lists, in which a line may name several fields.
_SECTIONS = Config(
    napoleon_use_param=False, napoleon_custom_sections=[("Attributes", "params_style")]
)


def _as_rst(app, what, name, item, options, lines):
    """Docstrings are written for `help`, so a bar is a modulus and a colon never gives a type."""
    text = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]
    lines[:] = GoogleDocstring(text, _SECTIONS, what="function").lines()


def _with_result(app, what, name, item, options, signature, returned):
    """Name the class that a function returns, where it is one of ours."""
    result = inspect.get_annotations(item).get("return") if inspect.isfunction(item) else None
    ours = inspect.isclass(result) and result.__module__.startswith("cranopt.")
    return signature, result.__name__ if ours else None


def setup(app):
    app.connect("autodoc-process-docstring", _as_rst)
    app.connect("autodoc-process-signature", _with_result)
