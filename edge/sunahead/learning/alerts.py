"""Alerts for faults of the array and the sensors that show in the readings. Each lasts until a reading ends it."""

from sunahead.base.alert import Alert
from sunahead.base.times import HOUR
from sunahead.clearsky.runs import LastRun
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.lasting import lasting_faults

LOW_YIELD_SHARE = 0.8


def find_alerts(forecaster: Forecaster, time: int) -> list[Alert]:
    alerts = [_alert(name, sensor, run) for (name, sensor), run in lasting_faults(forecaster, time).items()]
    yield_share = forecaster.cache.tracker.at(time).yield_share
    if yield_share < LOW_YIELD_SHARE:
        text = f"for the same light, the array gives {100 * yield_share:.0f} % of what it did in the last four weeks"
        alerts.append(Alert("output_low", f"{text}; look for a lost string, snow or dirt"))
    return alerts


def _alert(name: str, sensor: str, run: LastRun) -> Alert:
    hours = f"{'at least ' if run.is_open else ''}{(run.end - run.start) / HOUR:.0f} hours"
    texts = {
        "no_output": "there is light, and the array gives nothing; look at the inverter, or for snow",
        "sensor_dead": f"{sensor} reads 0, or next to it, while the array produces; look at the sensor and its cable",
        "sensor_stuck": f"{sensor} has been {run.level:g} for {hours}",
    }
    return Alert(name, texts[name])
