"""The agent's account of its own health."""

from typing import Any

from sunahead import sun
from sunahead.devices.health import Health
from sunahead.devices.port import Port
from sunahead.forecast import LOW_SUN_DEG
from sunahead.models.model import Model
from sunahead.site import Site
from sunahead.times import MINUTE, iso

SILENT_SECONDS = 5 * MINUTE


def of_device(site: Site, port: Port, health: Health, now: float, average_seconds: int) -> dict[str, Any]:
    patience = max(SILENT_SECONDS, 2 * average_seconds, 2 * port.device.poll_seconds)
    if port.is_open and health.last_sample_at and abs(now - health.last_sample_at) <= patience:
        state = "ok"
    elif "power_w" in port.device.protocol.quantities and port.is_open and sun.elevation_deg(site, now) < LOW_SUN_DEG:
        state = "asleep"
    else:
        state = "silent" if port.is_open else "no_port"
    return {
        "state": state,
        "samples": health.samples,
        "last_sample_at": iso(health.last_sample_at) if health.last_sample_at else None,
        "out_of_range": dict(health.out_of_range),
        "faults": dict(health.faults),
        "last_fault": health.last_fault.detail if health.last_fault else None,
    }


def of_model(model: Model) -> dict[str, Any]:
    return {"id": model.id, "method": model.family, "trained_until": model.training.get("until")}
