"""The cards that put the `status` payload into words: devices, weather, accuracy and the model."""

from collections.abc import Iterator, Mapping

from sunahead.base.quantities import LABELS
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso
from sunahead.base.units import format_power
from sunahead.learning.accuracy import HorizonAccuracy
from sunahead.sources.status import DeviceStatus
from sunahead.web.page.markup import Markup, joined, tag
from sunahead.web.snapshot import Snapshot

DEVICE_STATES = {"ok": "working", "no_port": "unreachable"}
WEATHER_USES = {
    "used": "The forecast uses it.",
    "stale": "It is too old to use, so tomorrow is forecast as an average day.",
    "absent": "There is none, so tomorrow is forecast as an average day.",
    "not_trained": "This paper's model takes no weather forecast.",
}
ORIGINS = {"pushed": "a push", "config": "[model] path", "built-in": "Sunahead itself"}
LEARNING_STATES = {"waiting": "waits for a first whole day", "set_aside": "set aside, as it did not help", "off": "off"}


def devices_card(snapshot: Snapshot) -> Markup:
    devices = [_device(snapshot, name, device) for name, device in snapshot.status.devices.items()]
    none = tag("p.note", "There are none, so the forecast rests on no readings. Add a [[device]] to the config.")
    return tag("section.card", tag("h2", "Devices"), *(devices or [none]))


def weather_card(snapshot: Snapshot) -> Markup:
    weather = snapshot.status.outside_forecast
    note = WEATHER_USES[snapshot.forecast.basis.weather_forecast]
    if weather.state == "absent" and weather.fetch == "waiting":
        note = "It is being fetched."
    elif weather.state == "absent" and weather.fetch == "off":
        note += " Add [weather] to the config."
    facts = {}
    if weather.received_at and weather.until:
        facts["Received"] = _age(snapshot, weather.received_at)
        facts["Reaches to"] = f"{snapshot.local(from_iso(weather.until)):%a %-d %b, %H:%M}"
        facts["From"] = weather.source or ""
    credit = tag("p.note", tag("a", weather.credit, href=weather.credit_url)) if weather.credit_url else None
    return tag("section.card", tag("h2", "Weather forecast"), tag("p.note", note), _facts(facts), credit)


def accuracy_card(snapshot: Snapshot) -> Markup:
    accuracy = snapshot.status.accuracy
    title = tag("h2", "Accuracy")
    rows = [_accuracy_row(horizon) for horizon in accuracy.horizons if horizon.slots]
    if not rows:
        return tag("section.card", title, tag("p.note", "It is scored each night, from the first day with readings."))
    headings = tag("tr", *(tag("th", name) for name in ("Ahead", "Error", "Bias", "Skill", "In range")))
    meaning = (
        f"Error (RMSE) and bias are shares of the full {format_power(snapshot.site.capacity_w)}, not of the output. "
        "Skill is how much smaller the error is than if the sky were taken to stay as it is. "
        "About 80 % should fall in the likely range."
    )
    period = tag("p.note", f"In the daylight of the last {accuracy.days} days.")
    return tag("section.card", title, period, tag("table", headings, *rows), tag("p.note", meaning))


def model_card(snapshot: Snapshot) -> Markup:
    model = snapshot.status.model
    learning = snapshot.status.learning
    is_starter = model.method == "starter"
    facts = {"In use": "the starter model" if is_starter else f"{model.method} {model.id}"}
    if not is_starter:
        facts["From"] = ORIGINS.get(model.origin or "", "")
        facts["Trained up to"] = _trained_until(snapshot)
    if probation := model.probation:
        facts["On probation"] = f"{probation.daylight_hours:.0f} of {probation.needed_hours} hours of daylight"
    facts["Learning"] = LEARNING_STATES.get(learning.state or "", f"{_counted(learning.days, 'day')} so far")
    facts["Sensors in use"] = _sensor_names(snapshot.forecast.basis.sensors_used) or "none"
    facts["Without"] = _sensor_names(snapshot.forecast.basis.sensors_missing)
    return tag("section.card", tag("h2", "Model"), _facts(facts))


def _device(snapshot: Snapshot, name: str, device: DeviceStatus) -> Markup:
    state = tag("span.pill" if device.is_fine else "span.pill.bad", DEVICE_STATES.get(device.state, device.state))
    age = f"Last heard {_age(snapshot, device.last_sample_at)}." if device.last_sample_at else "Not heard yet."
    fault = tag("p.note", f"Last fault: {device.last_fault}") if device.last_fault and not device.is_fine else None
    heading = tag("header", tag("h3", name), state)
    return tag("div.device", heading, tag("p.note", age), fault, _facts(dict(_values(device))))


def _values(device: DeviceStatus) -> Iterator[tuple[str, str]]:
    for quantity, value in device.values.items():
        if label := LABELS.get(quantity):
            yield label.name, format_power(value) if label.unit == "W" else f"{value:,.{label.digits}f} {label.unit}"


def _accuracy_row(horizon: HorizonAccuracy) -> Markup:
    minutes = horizon.horizon_minutes
    ahead = f"{minutes} min" if minutes % 60 else f"{minutes // 60} h"
    formats = (
        (horizon.rmse_pct, ".1f"),
        (horizon.bias_pct, "+z.1f"),
        (horizon.skill_persistence_pct, "+z.0f"),
        (horizon.coverage_pct, ".0f"),
    )
    cells = [tag("td", None if value is None else f"{value:{form}} %") for value, form in formats]
    return tag("tr", tag("th", ahead), *cells)


def _trained_until(snapshot: Snapshot) -> str:
    """Empty unless the model's file has a time there. It may hold anything."""
    try:
        return f"{snapshot.local(from_iso(snapshot.status.model.trained_until or '')):%-d %B %Y}"
    except (ValueError, TypeError, OverflowError):
        return ""


def _sensor_names(quantities: tuple[str, ...]) -> str:
    return ", ".join(LABELS[quantity].name.lower() for quantity in quantities if quantity in LABELS)


def _facts(facts: Mapping[str, str]) -> Markup | None:
    """A list of the facts that are not empty."""
    rows = [joined(tag("dt", name), tag("dd", text)) for name, text in facts.items() if text]
    return tag("dl", *rows) if rows else None


def _age(snapshot: Snapshot, time: str) -> str:
    seconds = snapshot.forecast.issued - from_iso(time)
    for unit_seconds, unit in ((DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"), (1, "second")):
        if seconds >= 2 * unit_seconds:
            return f"{_counted(seconds // unit_seconds, unit)} ago"
    return "just now"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
