"""Fuzz targets for the page, its API and the Home Assistant integration."""

from fuzz.samples import NOW, SITE
from sunahead.base.records import encode_json
from sunahead.base.series import Series
from sunahead.base.times import DAY
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.models.starter import starter_model
from sunahead.outputs import payloads
from sunahead.outputs.status import Status
from sunahead.web import archive
from sunahead.web.exchange import answer
from sunahead.web.page.document import render
from sunahead.web.routes import Routes
from sunahead.web.snapshot import Snapshot, measured_day
from support.consumers import periods

NO_READINGS = Series.of_rows([])


def forecast_at(time):
    return Forecaster(SITE, starter_model(SITE, Timing.of(3600, 60), []), NO_READINGS).issue(time, 3600, 60)


class HttpRequest:
    def __init__(self, _folder):
        self.seeds = [b"GET / HTTP/1.1\r\nHost: pi\r\n\r\n", b"HEAD http://pi/api/status?a=b HTTP/1.0\n\n"]

    def __call__(self, data):
        return answer(data, Routes().get)


class Archive:
    def __init__(self, folder):
        self._folder = folder
        kept = archive.ForecastArchive(SITE, folder)
        for days_ago in (2, 1):
            kept.add(forecast_at(NOW - days_ago * DAY))
        self._forecast = forecast_at(NOW)
        self._yesterday = measured_day(SITE.local_midnight(NOW, -1), SITE, NO_READINGS)
        self.seeds = [(folder / archive.FILE_NAME).read_bytes()]

    def __call__(self, data):
        (self._folder / archive.FILE_NAME).write_bytes(data)
        kept = archive.ForecastArchive(SITE, self._folder)
        if not kept.days:
            return False
        kept.add(self._forecast)
        return render(Snapshot(SITE, self._forecast, Status(), {}, (self._yesterday,), kept.days))


class DashboardPayload:
    REFUSALS = (ValueError,)

    def __init__(self, _folder):
        payload = payloads.forecast(SITE, forecast_at(NOW), 60)
        self.seeds = [encode_json(payload | {"slots": payload["slots"][:4]})]

    def __call__(self, data):
        return encode_json(periods.to_json(periods.merged({}, periods.parse_forecast(data))))
