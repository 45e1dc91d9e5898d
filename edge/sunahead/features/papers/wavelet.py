"""Inputs with wavelet denoising (Abdullah et al. 2019).

Each is the last value of a denoised window of its own past. Denoising a whole series at once would let every value
see the ones after it.
"""

from collections.abc import Collection

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead.base.series import WindowMeans
from sunahead.base.times import HOUR
from sunahead.features.context import DIM_SHARE_OF_PEAK, IssueContext, Slots, clear_sky_index
from sunahead.features.papers import gaps
from sunahead.features.papers.hourly import COLUMN_SENSORS, hourly_means
from sunahead.solar import sun

WAVELET = "db4"
LEVELS = 5
WINDOW = 256  # the shortest power of two that five levels of db4 fit into
MAD_PER_SIGMA = 0.6745  # the median absolute deviation of normal noise
SENSORS: dict[str, str | None] = {
    "index_denoised": None,  # the clear-sky index over the last slot
    **{f"{column}_hour_denoised": sensor for column, sensor in COLUMN_SENSORS.items()},  # the mean over the last hour
}


def compute(context: IssueContext, slots: Slots, wanted: Collection[str]) -> dict[str, Floats]:
    now, inverse = np.unique(context.as_of, return_inverse=True)
    windows = {}
    if columns := [column for column in COLUMN_SENSORS if f"{column}_hour_denoised" in wanted]:
        ends = _daylight_ends(context, now, HOUR)
        windows = {f"{column}_hour_denoised": hourly_means(context, column, ends) for column in columns}
    if "index_denoised" in wanted:
        windows["index_denoised"] = _index_windows(context, now)
    return {name: denoise(gaps.fill_linear(values))[inverse[slots.issue], -1] for name, values in windows.items()}


def denoise(windows: Floats) -> Floats:
    """Soft-threshold each row's wavelet details at sigma * sqrt(2 ln n), with sigma estimated from the finest ones."""
    import pywt  # only the models that denoise pay for its memory

    approximation, *details = pywt.wavedec(windows, WAVELET, level=LEVELS, axis=-1)
    sigma = np.median(np.abs(details[-1]), axis=-1, keepdims=True) / MAD_PER_SIGMA
    threshold = sigma * np.sqrt(2 * np.log(windows.shape[-1]))
    shrunk = [np.sign(detail) * np.maximum(np.abs(detail) - threshold, 0) for detail in details]
    return np.asarray(pywt.waverec([approximation, *shrunk], WAVELET, axis=-1))


def _daylight_ends(context: IssueContext, now: Ints, seconds: int) -> Ints:
    """Return the ends of the last daylight intervals of that length, oldest first. Shape (times, WINDOW).

    Nights are left out, or they would pass for a lack of noise.
    """
    ends = now[:, None] - seconds * np.arange(3 * WINDOW)
    times, inverse = np.unique(ends, return_inverse=True)
    is_night = (sun.elevation_deg(context.site, times - seconds / 2) <= 0)[inverse].reshape(ends.shape)
    is_night[:, 0] = False
    daylight_first = np.argsort(is_night, axis=1, kind="stable")
    return np.sort(np.take_along_axis(ends, daylight_first[:, :WINDOW], 1), axis=1)


def _index_windows(context: IssueContext, now: Ints) -> Floats:
    """Return the clear-sky index of the last daylight slots before each time. Shape (times, WINDOW)."""
    step = context.timing.step_seconds
    ends = _daylight_ends(context, now, step)
    series = context.long_series.between(int(ends.min()) - step, int(ends.max()))
    path = context.lagged_path(series.start, series.end)
    row_clear_w = context.clear_sky.values("power_w", series.start, series.end, path)
    clear_w = WindowMeans(series, row_clear_w).mean(ends - step, ends)
    power_w = WindowMeans(series, series["power_w"]).mean(ends - step, ends)
    return np.where(clear_w > DIM_SHARE_OF_PEAK * context.clear_sky.level_w, clear_sky_index(power_w, clear_w), np.nan)
