"""The alerts, each with a heading and what to do about it. docs/troubleshooting.md says more."""

from collections.abc import Sequence

from sunahead.base.alert import Alert
from sunahead.web.page.markup import Markup, tag

CHECK = "For the cause, run sunahead check --config with your config."
ADVICE = {
    "device_no_port": ("A device cannot be reached", f"Check its cable, address or broker. {CHECK}"),
    "device_silent": ("A device is silent", f"Check its power and cable. {CHECK}"),
    "no_output": ("The array gives nothing", "The alert ends when the array produces again."),
    "output_low": ("The array gives less than it did", "The alert ends after two days with some sun and full output."),
    "sensor_changed": ("A pyranometer has changed", "Clean it, and check its mounting."),
    "sensor_dead": ("A pyranometer is dead", "The forecast does without it until it reads light again."),
    "sensor_stuck": ("A sensor is stuck", "The alert ends when its value changes."),
    "store_problem": ("Readings cannot be stored", "Free some space, or replace the card. They wait in memory."),
    "store_damaged": ("The database was damaged", "If this happens again, replace the SD card."),
    "mqtt_problem": ("The broker has a problem", "Check the broker and [mqtt]. Until then, nothing is published."),
    "config_problem": ("The new config was refused", "Correct it and reload. The old one is still in use."),
    "config_mismatch": ("The config does not fit the site", "Correct that key, and reload."),
    "outside_forecast_missing": ("The weather forecast is missing", "Check the internet connection, or the relay."),
    "outside_forecast_problem": ("The weather forecast has a problem", "Check [weather], or what is on weather/set."),
    "model_rejected": ("A pushed model was refused", "Mend the cause, and push again."),
    "model_rolled_back": ("A pushed model was withdrawn", "The one before it forecasts. Retrain, and push again."),
    "model_problem": ("A model cannot be used", "Replace its file, or push a model."),
    "learning_problem": ("Learning has stopped", "Restart the agent, and please report it."),
    "duplicate_site": ("Another agent has this site's id", "Stop one of them, or give it its own [site] id."),
    "web_problem": ("The page cannot be served", "Correct [web] listen, and reload."),
}


def alert_cards(alerts: Sequence[Alert]) -> list[Markup]:
    """The broker's comes first, since it can be the cause of a device's."""
    return [_card(alert) for alert in sorted(alerts, key=lambda alert: alert.name != "mqtt_problem")]


def _card(alert: Alert) -> Markup:
    heading, advice = ADVICE.get(alert.name, (alert.name, ""))
    title = tag("header", tag("h2", heading), tag("code.note", alert.name))
    return tag("section.card.alert", title, tag("p", alert.text), tag("p.note", advice))
