"""Draw a forecast as a text chart."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead.base.times import HOUR
from sunahead.base.units import format_energy, format_power

BAND_MARK = "░"
FORECAST_MARK = "━"
MEASURED_MARK = "●"
MARGIN = 10
MIN_COLUMNS = 20
MAX_BAR_COLUMNS = 40
TIME_LABEL_COLUMNS = 7  # "╵12:00" and a space


def draw(
    edges: Ints, forecast: Floats, measured: Floats | None, timezone: ZoneInfo, width: int, height: int = 12
) -> list[str]:
    """Draw the chart's lines. `forecast` has rows of power, P10 and P90 in watts, for the slots between `edges`."""
    columns = max(width - MARGIN - 1, MIN_COLUMNS)
    times = np.linspace(edges[0], edges[-1], columns, endpoint=False)
    slots = np.searchsorted(edges, times, side="right") - 1
    curves_w = np.vstack([forecast, np.full(forecast.shape[1], np.nan) if measured is None else measured])
    top_w = max(float(np.nan_to_num(curves_w).max()), 1.0)
    power_row, low_row, high_row, measured_row = np.round(curves_w[:, slots] / top_w * (height - 1))

    lines = []
    for row in reversed(range(height)):  # NaN matches no row, and so is left blank
        in_band = (low_row <= row) & (row <= high_row)
        marks = np.select(
            [measured_row == row, power_row == row, in_band], [MEASURED_MARK, FORECAST_MARK, BAND_MARK], " "
        )
        label = format_power(top_w * row / (height - 1)) if row in (0, height // 2, height - 1) else ""
        lines.append(f"{label:>{MARGIN - 1}} {'┤' if label else '│'}{''.join(marks)}".rstrip())
    legend = f"{FORECAST_MARK} forecast   {BAND_MARK} P10 to P90" + (
        "" if measured is None else f"   {MEASURED_MARK} measured"
    )
    return [*lines, " " * MARGIN + _time_axis(times.tolist(), timezone), " " * MARGIN + legend]


def draw_days(labels: Sequence[str], energy_kwh: Floats, width: int) -> list[str]:
    """A line for each day, with its energy and band in figures and as a bar from 0.

    `energy_kwh` has a row for each day, of its energy, P10 and P90.
    """
    figures = [[format_energy(kwh) for kwh in day] for day in energy_kwh.tolist()]
    texts = [
        f"{label:>{MARGIN}} {kwh:>9} ({p10} to {p90})" for label, (kwh, p10, p90) in zip(labels, figures, strict=True)
    ]
    text_width = max(map(len, texts)) + 2
    columns = np.arange(min(width - text_width - 1, MAX_BAR_COLUMNS))
    top_kwh = float(energy_kwh.max()) or 1.0
    lines = []
    for text, (middle, low, high) in zip(texts, np.round(energy_kwh / top_kwh * (len(columns) - 1)), strict=True):
        marks = np.select([columns == middle, columns < low, columns <= high], [FORECAST_MARK, "·", BAND_MARK], " ")
        lines.append(f"{text:<{text_width}}{''.join(marks)}".rstrip())
    return lines


def _time_axis(times: Sequence[float], timezone: ZoneInfo) -> str:
    """Label the columns where the local clock reaches a round hour, with the weekday at midnight."""
    hours_per_column = (times[1] - times[0]) / HOUR
    step_hours = next((hours for hours in (1, 2, 3, 6, 12) if hours >= TIME_LABEL_COLUMNS * hours_per_column), 24)
    local_times = [datetime.fromtimestamp(time, timezone) for time in times]
    axis = ""
    for column in range(1, len(times) - 5):  # a later label would not fit
        previous, current = local_times[column - 1 : column + 1]
        if current.day != previous.day:
            axis = axis.ljust(column + 1) + f"╵{current:%a}"
        elif current.hour // step_hours != previous.hour // step_hours:
            axis = axis.ljust(column + 1) + f"╵{current:%H}:00"
    return axis
