"""`report.html`: one page with no script, that loads nothing from anywhere."""

import base64
import struct
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from experiments.report import paper
from experiments.report.averages import Averages
from experiments.report.contents import Contents
from experiments.report.spread import spread_panels


def page(contents: Contents, studies: Sequence[Averages]) -> str:
    """Fill the page's template from `contents`, with the spread of each of `studies`."""
    environment = Environment(
        loader=PackageLoader("experiments.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "base64": lambda png: base64.b64encode(png).decode(),
        "pixels": lambda png: struct.unpack(">II", png[16:24]),
        "minus": lambda text: text.replace("-", "−").replace("inf", "∞"),
    }
    spreads = [spread_panels(averages) for averages in studies if not averages.study.settings]
    return environment.get_template("report.html.j2").render(
        contents=contents, spreads=spreads, rule=paper.RULE
    )
