"""Sphinx settings."""

import os

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import skcpd

# Compiling stumpy takes minutes; the example is short enough to interpret.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")

project = "skcpd"
copyright = "2026, the skcpd developers"
release = skcpd.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "skcpd"
html_math_renderer = "mathml"

plot_include_source = True
plot_html_show_source_link = plot_html_show_formats = False
plot_formats = [("png", 100)]

autodoc_typehints = "none"
# scikit-learn's plumbing is described in its own manual.
autodoc_default_options = {
    "exclude-members": "get_metadata_routing,set_output,"
    + ",".join(
        f"set_{method}_request"
        for method in ["fit", "partial_fit", "predict", "transform", "score", "split"]
    )
}
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileSizeSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so formulas need no script from the network."""
    if isinstance(node, nodes.math_block):
        lines = (tex2mathml(line, as_block=True) for line in node.astext().split("\n\n"))
        translator.body.append(f'<div class="math">{"".join(lines)}</div>')
    else:
        translator.body.append(tex2mathml(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
