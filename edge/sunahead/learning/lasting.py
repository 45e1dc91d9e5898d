"""The faults that are proven and that no reading has ended yet, however long ago they began.

They are worked out from the stored readings, so a restart loses none. The recent readings usually decide. Where they
do not, earlier days are read one at a time, and each only once. A long search goes on in the next call, so after a
start its alert may come a few forecasts late.
"""

from weakref import WeakKeyDictionary

from sunahead.base.day_cache import DayCache
from sunahead.base.quantities import IRRADIANCES
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY
from sunahead.clearsky.faults import WEATHER_STUCK_SECONDS, Faults
from sunahead.clearsky.runs import LastRun
from sunahead.forecast.forecaster import Forecaster
from sunahead.solar.sun import solar_midnight

# Long enough for a polar night.
MAX_DAYS = 120
# A sensor that has been silent for longer has been taken away, and its alert with it.
MAX_SILENT_DAYS = 14
MAX_ROWS_A_CALL = 50_000

# An alert's name, and the sensor that shows it.
FaultKey = tuple[str, str]
LastRuns = dict[FaultKey, LastRun | None]

_earlier_days: WeakKeyDictionary[Forecaster, DayCache[LastRuns]] = WeakKeyDictionary()


def lasting_faults(forecaster: Forecaster, time: int) -> dict[FaultKey, LastRun]:
    site = forecaster.site
    days = _earlier_days.setdefault(forecaster, DayCache(MAX_DAYS))
    yesterday = solar_midnight(site, time - DAY)
    recent = forecaster.readings.between(yesterday, time)
    speaking = recent.measured_columns()
    rows_read = 0

    def read_day(end: int) -> LastRuns:
        nonlocal rows_read
        day = forecaster.readings.between(end - DAY, end)
        rows_read += len(day)
        return _last_runs(site, day)

    lasting = {}
    for key, recent_run in _last_runs(site, recent).items():
        run = recent_run
        _, sensor = key
        for age in range(MAX_DAYS):
            is_decided = run is not None and (run.is_proven or not run.is_open)
            is_gone = run is None and sensor not in speaking and age >= MAX_SILENT_DAYS
            end = yesterday - age * DAY
            must_wait = end not in days and rows_read >= MAX_ROWS_A_CALL
            if is_decided or is_gone or must_wait:
                break
            if earlier := days.get(end, read_day)[key]:
                run = run.after(earlier) if run else earlier
        if run and run.is_proven:
            lasting[key] = run
    return lasting


def _last_runs(site: Site, series: Series) -> LastRuns:
    faults = Faults(site, series)
    runs = {("no_output", "power_w"): faults.outage().last()}
    for name in IRRADIANCES:
        runs["sensor_dead", name] = faults.dead(name).last()
    for name in ("power_w", *IRRADIANCES, *WEATHER_STUCK_SECONDS):
        runs["sensor_stuck", name] = faults.stuck(name).last()
    return runs
