"""The figures of a comparison. One that has room for a single seed of each method shows the first."""

import math
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from sunahead.base.numeric import Mask
from sunahead.base.times import DAY, HOUR
from sunahead.solar.sun import solar_midnight
from sunahead_trainer.evaluation.comparison import SKIES, Comparison, MethodResult, Observations, horizon_name
from sunahead_trainer.report.style import COLOURS, GREY, INK, MARKERS, WIDTH_INCHES
from sunahead_trainer.report.tables import mean_over_seeds, nrmse_pct

MAX_PLOTTED_METHODS = 4
MAX_PLOTTED_DAYS = 120
MAX_TITLE_CHARACTERS = 28

StyledEntry = tuple[MethodResult, dict[str, Any]]


def error_by_horizon(comparison: Comparison) -> Figure:
    observations = comparison.observations
    figure = Figure((WIDTH_INCHES, 3.8))
    axes = figure.subplots(subplot_kw={"xscale": "log", "xlabel": "Horizon", "ylabel": "RMSE, share of capacity"})
    measures = [partial(nrmse_pct, observations, observations.horizon == horizon) for horizon in observations.horizons]
    for entry, style in _styled_entries(comparison):
        errors = [mean_over_seeds(entry, measure) for measure in measures]
        axes.plot(observations.horizons, errors, markersize=4.5, linewidth=1.4, **style)
    axes.set_xticks(observations.horizons, [horizon_name(horizon) for horizon in observations.horizons])
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(PercentFormatter(decimals=0))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper")
    return figure


def seed_spread(comparison: Comparison) -> Figure:
    methods = _styled_entries(comparison)[: len(comparison.methods)]
    figure, axes = _figure_with_rows([entry.shown_label for entry in comparison.methods])
    for row, (entry, style) in enumerate(methods):
        skills = np.array([comparison.observations.mean_skill(forecast) for forecast in entry.forecasts])
        axes.plot(skills - skills.mean(), np.full(len(skills), row), alpha=0.8, **style)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_xlabel("Each seed's skill, in points from its method's mean")
    return figure


def convergence(comparison: Comparison) -> Figure:
    """Plot the best error against evaluations, with a panel for each model, whose optimizers share an objective."""
    panels: dict[str, list[StyledEntry]] = {}
    for entry, style in _styled_entries(comparison):
        if entry.searches and len(entry.searches[0].trace):
            panels.setdefault(entry.searches[0].model, []).append((entry, style))
    across = min(len(panels), 2)
    down = math.ceil(len(panels) / across)
    figure = Figure((WIDTH_INCHES, 3.1 * down))
    for number, (model, entries) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(down, across, number)
        axes.set(title=model, xlabel="Evaluations", ylabel="Best RMSE of the target")
        for entry, style in entries:
            for run, stats in enumerate(entry.searches):
                line = {"linewidth": 1.6, "label": stats.optimizer} if run == 0 else {"linewidth": 0.8, "alpha": 0.45}
                evaluations, mse = stats.trace.T
                axes.step(evaluations, np.sqrt(np.maximum(mse, 0)), where="post", color=style["color"], **line)
        axes.ticklabel_format(useOffset=False)
        axes.legend(loc="upper right", ncols=1 + len(entries) // 6)
    return figure


def against_actual(comparison: Comparison) -> Figure:
    """Plot forecasts and measurements over time: one day of each class or, for daily values, the first months."""
    observations = comparison.observations
    methods = _styled_entries(comparison)[: len(comparison.methods)]
    band = comparison.methods[0].band
    is_daily = observations.main_horizon == 0
    panels = {"": np.arange(len(observations.time)) < MAX_PLOTTED_DAYS} if is_daily else _example_days(comparison)
    figure = Figure((WIDTH_INCHES, 3.9))
    figure.subplots(1, len(panels), sharey=True)
    for axes, (name, rows) in zip(figure.axes, panels.items(), strict=True):
        times = observations.time[rows]
        x: Any = times.astype("datetime64[s]")
        if not is_daily:
            x = (times - comparison.site.local_midnight(int(times[0]))) / HOUR
            axes.set_title(f"{name}, {datetime.fromtimestamp(int(times[0]), comparison.site.timezone):%d %b %Y}")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            axes.xaxis.set_major_formatter(lambda hour, _: f"{int(hour) % 24:02d}:00")
        if band is not None:
            axes.fill_between(x, *band[:, rows], color=COLOURS[0], alpha=0.15, linewidth=0, label="P10 to P90")
        for entry, style in methods[:MAX_PLOTTED_METHODS]:
            axes.plot(x, entry.forecasts[0][rows], color=style["color"], label=entry.shown_label, linewidth=1.2)
        axes.plot(x, observations.observed[rows], color=INK, linewidth=1.7, label="measured")
        _show_unit(axes.yaxis, observations)
    figure.axes[0].set_ylim(bottom=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _example_days(comparison: Comparison) -> dict[str, Mask]:
    """Return the rows of one day of each class, sunniest first: the middle one of its nearly complete days."""
    observations = comparison.observations
    main = observations.horizon == observations.main_horizon
    day = (observations.time - solar_midnight(comparison.site, 0)) // DAY
    examples = {}
    for sky_class in np.unique(observations.sky_class[main])[::-1]:
        days, counts = np.unique(day[main & (observations.sky_class == sky_class)], return_counts=True)
        complete = days[counts >= 0.7 * counts.max()]
        examples[SKIES[sky_class].capitalize()] = main & (day == complete[len(complete) // 2])
    return examples


def scatter(comparison: Comparison) -> Figure:
    """Plot forecast against measured values, with a panel for each method and reference."""
    observations = comparison.observations
    rows = observations.horizon == observations.main_horizon
    observed = observations.observed[rows]
    count = len(comparison.entries)
    across = 3 if count in (3, 5, 6, 9) else 4
    down = math.ceil(count / across)
    figure = Figure((WIDTH_INCHES, 0.2 + WIDTH_INCHES / across * down))
    limits = (0, 1.05 * max(observed.max(), 1e-9))
    opacity = min(0.6, max(0.08, 600 / len(observed)))
    for number, (entry, style) in enumerate(_styled_entries(comparison)):
        axes = figure.add_subplot(down, across, number + 1, xlim=limits, ylim=limits, aspect=1)
        forecast = entry.forecasts[0][rows]
        axes.scatter(observed, forecast, s=5, c=style["color"], alpha=opacity, linewidths=0, rasterized=True)
        axes.axline((0, 0), slope=1, color=INK, linewidth=0.7)
        title = (
            entry.shown_label.replace(":", "\n", 1)
            if len(entry.shown_label) > MAX_TITLE_CHARACTERS
            else entry.shown_label
        )
        axes.set_title(title, fontsize=9)
        axes.set_xlabel("Measured" if number >= count - across else "")
        axes.set_ylabel("Forecast" if number % across == 0 else "")
        axes.tick_params(labelsize=8)
        for axis in (axes.xaxis, axes.yaxis):
            _show_unit(axis, observations, max_intervals=3)
    return figure


def error_boxes(comparison: Comparison) -> Figure:
    observations = comparison.observations
    figure, axes = _figure_with_rows([entry.shown_label for entry in comparison.entries])
    for row, (entry, style) in enumerate(_styled_entries(comparison)):
        axes.boxplot(
            observations.errors(entry.forecasts[0], observations.horizon == observations.main_horizon).error,
            positions=[row], orientation="horizontal", whis=(5, 95), showfliers=False, widths=0.55, manage_ticks=False,
            patch_artist=True, boxprops={"facecolor": style["color"], "alpha": 0.75, "linewidth": 0},
            medianprops={"color": INK}, whiskerprops={"color": GREY}, capprops={"color": GREY},
        )  # fmt: skip
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.set_xlabel("Forecast minus measured")
    _show_unit(axes.xaxis, observations)
    return figure


def taylor(comparison: Comparison) -> Figure:
    """Plot a Taylor (2001) diagram. The distance from the star is centred RMSE, in observed standard deviations."""
    observations = comparison.observations
    rows = observations.horizon == observations.main_horizon
    forecasts = [entry.forecasts[0] for entry in comparison.entries]
    correlations = [observations.errors(forecast, rows).correlation for forecast in forecasts]
    angles = np.arccos(np.clip(np.nan_to_num(correlations), -1, 1))
    observed_std = max(float(observations.observed[rows].std()), 1e-9)
    radii = [forecast[rows].std() / observed_std for forecast in forecasts]

    figure = Figure((WIDTH_INCHES, 5.4))
    axes: Any = figure.add_subplot(projection="polar")
    for (_, style), angle, radius in zip(_styled_entries(comparison), angles, radii, strict=True):
        style["linestyle"] = ""
        axes.plot(angle, radius, markersize=7, markeredgecolor="white", markeredgewidth=0.6, **style)
    axes.plot(0, 1, "*", color=INK, markersize=13, label="measured", clip_on=False)

    max_angle_deg = 90
    ticks = [0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]
    if max(angles) > np.pi / 2:
        max_angle_deg = 180
        ticks = [-0.9, -0.5, *ticks]
    max_radius = max(1.25, 1.1 * max(radii))
    theta, r = np.meshgrid(np.linspace(0, np.radians(max_angle_deg), 120), np.linspace(0, max_radius, 120))
    distance = np.sqrt(np.maximum(1 + r**2 - 2 * r * np.cos(theta), 0))
    arcs = axes.contour(theta, r, distance, [0.25, 0.5, 0.75, 1], colors="#7fbf9f", linewidths=0.7)
    axes.clabel(arcs, fontsize=8)
    axes.set_thetagrids(np.degrees(np.arccos(ticks)), [f"{tick:g}" for tick in ticks])
    axes.set(thetamin=0, thetamax=max_angle_deg, rlim=(0, max_radius))
    axes.text(np.pi / 4, 1.14 * max_radius, "Correlation", rotation=-45, ha="center", va="center")
    axes.set_xlabel("Standard deviation, as a multiple of the measured", labelpad=22)
    figure.legend(loc="outside right upper")
    return figure


def reliability(comparison: Comparison) -> Figure:
    """Plot the shares of values below, within and above the best method's band, by horizon and by forecast level."""
    observations = comparison.observations
    best = comparison.methods[0]
    assert best.band is not None
    colours = {"below P10": "#e9a15b", "within": "#b9d3ea", "above P90": "#6a5aa8"}
    outcome = (observations.observed >= best.band[0]).astype(int) + (observations.observed > best.band[1])
    fifths = np.searchsorted(np.quantile(best.forecasts[0], [0.2, 0.4, 0.6, 0.8]), best.forecasts[0])
    levels = ("lowest", "low", "middle", "high", "highest")
    panels = {
        "Horizon": {horizon_name(horizon): observations.horizon == horizon for horizon in observations.horizons},
        "Forecast power, in fifths": {levels[fifth]: fifths == fifth for fifth in np.unique(fifths)},
    }
    figure = Figure((WIDTH_INCHES, 3.4))
    for axes, (name, groups) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        shares = np.array([100 * np.bincount(outcome[rows], minlength=3) / rows.sum() for rows in groups.values()])
        for column, (label, colour) in enumerate(colours.items()):
            bottom = shares[:, :column].sum(axis=1)
            bars = axes.bar(list(groups), shares[:, column], width=0.7, bottom=bottom, color=colour, label=label)
            if label == "within":
                axes.bar_label(bars, [f"{share:.0f} %" for share in shares[:, column]], label_type="center")
        for percentile in (10, 90):
            axes.axhline(percentile, color=INK, linestyle="--", linewidth=0.8)
        axes.set(xlabel=name, ylim=(0, 100))
        axes.grid(visible=False)
        axes.yaxis.set_major_formatter(PercentFormatter())
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _styled_entries(comparison: Comparison) -> list[StyledEntry]:
    """Pair each method, and then each reference, with the line style that it has in every figure."""
    styled = []
    for number, entry in enumerate(comparison.entries):
        cycle, position = divmod(number, len(COLOURS))
        marker = MARKERS[(position + cycle) % len(MARKERS)]  # a colour that comes again has another marker
        style = {"color": COLOURS[position], "linestyle": "-", "marker": marker, "label": entry.shown_label}
        if number >= len(comparison.methods):
            style |= {"color": GREY, "linestyle": "--"}
        styled.append((entry, style))
    return styled


def _show_unit(axis: Any, observations: Observations, max_intervals: int = 5) -> None:
    """Put watts on the axis's ticks, or any other unit in its label."""
    axis.set_major_locator(MaxNLocator(max_intervals))
    if observations.unit == "W":
        axis.set_major_formatter(EngFormatter("W"))
    else:
        label = axis.get_label_text()
        axis.set_label_text(f"{label} ({observations.unit})" if label else observations.unit)


def _figure_with_rows(labels: list[str]) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH_INCHES, 0.8 + 0.32 * len(labels)))
    axes = figure.subplots()
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    return figure, axes
