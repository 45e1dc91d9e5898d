"""The look that all figures share."""

from typing import Any

WIDTH_INCHES = 10.5
INK = "#1c2430"
GREY = "#8a93a0"
COLOURS = ("#1f6fb2", "#e07b00", "#2a9d6a", "#c2403d", "#7d5bbe", "#17a2b8", "#c9569d", "#8c6d31", "#99a800", "#2b3f8c")
MARKERS = "os^Dv<>ph*"
STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "svg.hashsalt": "sunahead",
}
