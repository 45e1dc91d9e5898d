"""What was forecast for each day before it began, kept in `forecasts.json` to be held against what came.

A later forecast has seen part of the day, and would flatter the model.
"""

import logging
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sunahead.base.errors import SunaheadError
from sunahead.base.fault_log import FaultLog
from sunahead.base.records import from_json
from sunahead.base.site import Site
from sunahead.base.state_file import StateFile
from sunahead.base.times import DAY, HOUR, MAX_TIME, floor
from sunahead.forecast.forecaster import Forecast

log = logging.getLogger(__name__)

FILE_NAME = "forecasts.json"
VERSION = 1
# The last that were written stay, whatever their dates, so a wrong clock pushes out only as many days as it lasts.
MAX_DAYS = 14
SAVE_EVERY_SECONDS = HOUR


@dataclass(frozen=True)
class ArchivedDay:
    """One forecast's slots for a local day, from `start` on. The field names are keys in the file.

    `band_kwh` is the day's energy, P10 and P90. It is empty if the day's output had begun when this was issued.
    """

    date: str
    issued: int
    start: int
    step_seconds: int
    power_w: tuple[int, ...]
    band_kwh: tuple[float, ...]

    def __post_init__(self) -> None:
        are_times = 0 <= self.issued < MAX_TIME and 0 <= self.start < MAX_TIME and 0 < self.step_seconds <= HOUR
        are_values = len(self.band_kwh) in (0, 3) and min((*self.power_w, *self.band_kwh), default=0) >= 0
        if not (are_times and are_values and len(self.power_w) * self.step_seconds <= 2 * DAY):
            raise ValueError("out of range")


class ForecastArchive:
    """Each day's last forecast from the day before, or else its first. A failure of the file costs only these."""

    def __init__(self, site: Site, directory: Path) -> None:
        self._site = site
        self._file = StateFile(directory / FILE_NAME, VERSION)
        self._faults = FaultLog(log)
        self._saved_period: int | None = None
        self.days: dict[str, ArchivedDay] = {}  # by ISO date, in the order of writing
        try:
            self.days = self._file.read(_parse) or {}
        except SunaheadError as error:
            self._faults.record("read", f"{error}, so the page lacks the last days' forecasts")

    def add(self, forecast: Forecast) -> None:
        today, tomorrow = (day.day.isoformat() for day in forecast.days[:2])
        with suppress(ValueError):  # the clock is before 1970, or centuries ahead
            if today not in self.days:
                self.days[today] = self._day_of(forecast, days_later=0)
            self.days.pop(tomorrow, None)
            self.days[tomorrow] = self._day_of(forecast, days_later=1)
        self.days = dict(list(self.days.items())[-MAX_DAYS:])
        period = floor(forecast.issued, SAVE_EVERY_SECONDS)
        if period != self._saved_period:
            self._saved_period = period
            self.save()

    def save(self) -> None:
        try:
            self._file.write({"days": [asdict(day) for day in self.days.values()]})
        except SunaheadError as error:
            self._faults.record("write", str(error))

    def _day_of(self, forecast: Forecast, days_later: int) -> ArchivedDay:
        midnight = self._site.local_midnight(forecast.issued, days_later)
        next_midnight = self._site.local_midnight(forecast.issued, days_later + 1)
        is_inside = (forecast.end > midnight) & (forecast.start < next_midnight)
        energy = forecast.days[days_later]
        has_begun = days_later == 0 and forecast.earlier_w.any()
        return ArchivedDay(
            date=energy.day.isoformat(),
            issued=forecast.issued,
            start=int(forecast.start[is_inside][0]),
            step_seconds=forecast.step_seconds,
            power_w=tuple(np.round(forecast.power_w[is_inside]).astype(np.int64).tolist()),
            band_kwh=() if has_begun else tuple(round(kwh, 3) for kwh in (energy.kwh, energy.p10_kwh, energy.p90_kwh)),
        )


def _parse(content: dict[str, Any], _attachment: bytes) -> dict[str, ArchivedDay]:
    days = [from_json(ArchivedDay, day) for day in content["days"][-MAX_DAYS:]]
    return {day.date: day for day in days}
