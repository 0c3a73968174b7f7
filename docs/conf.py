"""Build the manual with ``sphinx-build -W docs docs/_build``. Nothing in it needs a network."""

import warnings

from docutils import nodes
from latex2mathml.converter import convert

import gridsurv

project = "gridsurv"
release = gridsurv.__version__
copyright = "2026, the gridsurv developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "gridsurv"
html_show_sourcelink = False
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["gridsurv.css"]
# The home page and the tutorial have no pages below them.
html_sidebars = {"index": [], "getting_started": []}
html_theme_options = {"show_toc_level": 2}

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}


def strict_warnings(app):
    # An example that warns without meaning to has failed.
    for category in (gridsurv.IdentifiabilityWarning, gridsurv.DataQualityWarning, RuntimeWarning):
        warnings.simplefilter("error", category)


def skip_routing_methods(app, what, name, obj, skip, options):
    # scikit-learn adds these, and their text links into its own manual.
    inherited = name.startswith("set_") and name.endswith("_request")
    return (
        True
        if inherited or name in ("get_metadata_routing", "set_output", "set_params", "get_params")
        else None
    )


def write_mathml(translator, node):
    # Browsers draw MathML themselves, where the default would fetch MathJax from the web.
    if isinstance(node, nodes.math_block):
        translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("builder-inited", strict_warnings, priority=100)
    app.connect("autodoc-skip-member", skip_routing_methods)
