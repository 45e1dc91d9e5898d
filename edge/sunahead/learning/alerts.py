"""Alerts for faults of the array and the sensors that show in the readings. Each lasts until a reading ends it."""

from sunahead.base.alert import Alert
from sunahead.base.times import HOUR
from sunahead.clearsky.runs import LastRun
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.lasting import lasting_faults


def find_alerts(forecaster: Forecaster, time: int) -> list[Alert]:
    return [_alert(name, sensor, run) for (name, sensor), run in lasting_faults(forecaster, time).items()]


def _alert(name: str, sensor: str, run: LastRun) -> Alert:
    hours = f"{'at least ' if run.is_open else ''}{(run.end - run.start) / HOUR:.0f} hours"
    texts = {
        "no_output": "there is light, and the array gives nothing; look at the inverter, or for snow",
        "sensor_dead": f"{sensor} reads 0, or next to it, while the array produces; look at the sensor and its cable",
        "sensor_stuck": f"{sensor} has been {run.level:g} for {hours}; restart the device that gives it",
    }
    return Alert(name, texts[name])
