"""The table of fuzz targets.

A target is made with a folder of its own. It has `seeds`, which are the project's own samples, and is called with an
input. It returns whether that gave a value, or raises one of its `REFUSALS`. Anything else is a finding. It may
also have `refused_seeds`.

It puts right any checksum or signature first, so that the code behind them is reached. It then uses the value as the
program would, since one that breaks the next step is a finding too. No target opens a connection.
"""

from fuzz import devices, files, messages, web

TARGETS = {
    "line": devices.Line,
    "vedirect": devices.VeDirect,
    "nmea": devices.Nmea,
    "vaisala": devices.Vaisala,
    "davis": devices.Davis,
    "sdi12": devices.Sdi12,
    "modbus": devices.Modbus,
    "sunspec": devices.SunSpec,
    "modbus-tcp": devices.ModbusTcp,
    "mqtt": devices.MqttSource,
    "mqtt-packets": messages.Packets,
    "status": messages.StatusPayload,
    "update": messages.Update,
    "weather-set": messages.WeatherSet,
    "weather-reply": messages.WeatherReply,
    "pull-request": messages.PullRequest,
    "pull-reply": messages.PullReply,
    "config": files.ConfigFile,
    "model": files.ModelFile,
    "weather-cache": files.WeatherCacheFile,
    "weather-fetch": files.LastFetchFile,
    "ledger": files.Ledger,
    "learned": files.Learned,
    "damaged-database": files.DamagedDatabase,
    "salvage": files.SalvageProgress,
    "bookmark": files.Bookmark,
    "round": files.Round,
    "past-weather": files.PastWeather,
    "http-request": web.HttpRequest,
    "archive": web.Archive,
    "dashboard-payload": web.DashboardPayload,
}


def accepts(target, data):
    """Whether an input gives a value, and not a named refusal."""
    try:
        return bool(target(data))
    except getattr(target, "REFUSALS", ()):
        return False
