"""The manual as a site: `sphinx-build --fail-on-warning docs build/docs`."""

from pygments.lexer import inherit
from pygments.lexers.graph import CypherLexer
from pygments.lexers.special import TextLexer
from pygments.token import Operator

import mux_graphdb

project = "mux-graphdb"
release = mux_graphdb.__version__
author = "The mux-graphdb contributors"
copyright = author
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme = "furo"
html_title = f"{project} {release}"

myst_heading_anchors = 3
default_role = "code"  # Docstrings mark names as Markdown does.
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_attr_annotations = False  # The signature has the types already.
python_maximum_signature_line_length = 90
python_use_unqualified_type_names = True
python_display_short_literal_types = True


class Cypher(CypherLexer):
    """Pygments' lexer, with the arithmetic that it does not know."""

    tokens = {"root": [inherit, (r"[-+/%^]", Operator)]}  # noqa: RUF012


def setup(app):
    app.add_lexer("cypher", Cypher)
    app.add_lexer("csv", TextLexer)
