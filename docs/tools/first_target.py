"""The README's first screen: the first target at Laguna del Maule, in a section and in words."""

import re
import textwrap

import numpy as np

import geoinv as gi

# The section reaches so many metres to each side of the target.
_REACH = 7000


def figure_and_sentences():
    """Run the command with its defaults, and draw a section down the first target's dip."""
    posterior = gi.run(gi.datasets.fetch("laguna-del-maule/LdM_grav_obs.grv"), "maule")
    target = gi.uncertainty.targets(posterior).iloc[0]
    azimuth = np.radians(target.dip_direction)
    centre = np.array([target.x, target.y])
    down_dip = _REACH * np.array([np.sin(azimuth), np.cos(azimuth)])
    figure = gi.plot.section(posterior, start=centre + down_dip, end=centre - down_dip)
    (axes, *_) = figure.axes
    axes.set_ylim(bottom=target.z - 0.6 * _REACH)
    figure.set_figheight(4.6)
    return figure, gi.report.findings(posterior)[0]


def quoted(page, sentences):
    """Return a page with some sentences as the quotation under its mark."""
    lines = textwrap.fill(
        " ".join(sentences.split()), 100, initial_indent="> ", subsequent_indent="> "
    )
    mark = "<!-- first target -->\n"
    return re.sub(mark + r"(>.*\n)*", lambda match: f"{mark}{lines}\n", page)
