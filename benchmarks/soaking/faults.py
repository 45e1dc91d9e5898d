"""The faults that the soak draws. Each brings its fault about, lets it last a while, and ends it."""

import json
from random import Random

from soaking.site import REGISTERS, SOURCE_TOPIC, SoakedSite
from sunahead.base.times import DAY, HOUR, from_iso, iso
from sunahead.storage.schema import PAGE_BYTES
from sunahead.updates import trust
from sunahead_trainer.simulation.devices import Pty
from support.fleet import KEY, good_model, id_of, signed
from support.modbus_tcp import TcpDevice
from support.sites import SITE
from support.stores import overwrite_page, pages_of
from support.weather import refusal

MIB = 2**20


def unplugging(site: SoakedSite, rng: Random) -> None:
    link = site.logger.link
    site.logger.close()
    site.logger = None
    site.run(rng.randint(1, 100))
    site.logger = Pty(link)


def network_outage(site: SoakedSite, rng: Random) -> None:
    """The Modbus device is gone, and the weather service refuses."""
    site.thermometer.close()
    site.weather_service.script = [refusal(503, "overloaded")] * 1000
    site.run(rng.randint(1, 200))
    site.weather_service.script = []
    site.thermometer = TcpDevice(REGISTERS, port=site.thermometer.port)


def broker_outage(site: SoakedSite, rng: Random) -> None:
    site.relay.is_cut = True
    site.wait_until(lambda: site.checker.latest["availability"] == b"offline")
    site.run(7 * DAY // site.row_seconds if rng.random() < 0.1 else rng.randint(1, 200))
    site.relay.is_cut = False


def looping_automation(site: SoakedSite, rng: Random) -> None:
    """It repeats a weather forecast that is nearly as large as is allowed."""
    entries = [{"start": iso(site.time + hours * HOUR), "ghi_wm2": 300} for hours in range(48)]
    payload = json.dumps(entries).ljust(int(0.9 * MIB))
    for _ in range(rng.randint(10, 150)):
        site.subscriber.publish(site.config.topic("weather/set"), payload)


def oversized_messages(site: SoakedSite, rng: Random) -> None:
    for topic in (site.config.topic("weather/set"), site.config.topic("model/set"), SOURCE_TOPIC):
        site.subscriber.publish(topic, bytes(rng.randint(2 * MIB, 20 * MIB)))


def push_and_rollback(site: SoakedSite, rng: Random) -> None:
    text = good_model(name=iso(site.time))
    _send_update(site, signed(text, sequence=site.time))
    site.run(rng.randint(1, 200))
    _send_update(site, KEY.sign(trust.bytes_to_sign(SITE.id, site.time, roll_back=id_of(text))))


def bad_page(site: SoakedSite, rng: Random) -> None:
    """A page of rows goes bad under the running agent, which is left to find that out."""
    site.note_committed()
    directory = site.config.storage.directory
    salvage_count = len(site.status["store"]["salvage"])
    pages = pages_of(directory, "readings", "leaf")
    number, rows = rng.choice(pages[: len(pages) // 2 + 1])
    site.rows_on_bad_pages += rows
    overwrite_page(directory, number, rng.choice([bytes(PAGE_BYTES), rng.randbytes(PAGE_BYTES)]))
    for _ in range(9):
        site.run(DAY // site.row_seconds)
        if [salvage["state"] for salvage in site.status["store"]["salvage"]][salvage_count:] == ["done"]:
            return


def restart(site: SoakedSite, _rng: Random) -> None:
    site.run_to_middle()
    site.stop()
    site.start()


def damaged_files(site: SoakedSite, rng: Random) -> None:
    """A start finds the config's model damaged while a pushed one forecasts, and the weather cache too."""
    _send_update(site, signed(good_model(name=iso(site.time)), sequence=site.time))
    site.stop()
    sound = site.config.model_path.read_bytes()
    for path in (site.config.model_path, *site.config.storage.directory.glob("weather*")):
        path.write_bytes(rng.randbytes(100))
    site.start()
    site.run(rng.randint(1, 100))
    site.config.model_path.write_bytes(sound)


def power_cut(site: SoakedSite, rng: Random) -> None:
    site.cut_power(rng.randint(1, 50))
    site.start()


def wrong_clock(site: SoakedSite, rng: Random) -> None:
    """A boot's clock is hours or days out, a year ahead or at 2000, until a time server answers."""
    site.cut_power(rng.randint(1, 50))
    errors = [site.row_seconds * rng.randint(-300, 300), 365 * DAY, from_iso("2000-01-01") - site.time]
    rows = rng.randint(1, 100)
    site.start(rng.choice(errors), synchronized_at=site.time + rows * site.row_seconds)
    site.run(rows + 1)


def _send_update(site: SoakedSite, payload: bytes) -> None:
    site.subscriber.publish(site.config.topic("model/set"), payload)
    site.wait_until(lambda: trust.digest(payload).encode() in site.checker.latest.get("model/state", b""))


WHILE_RUNNING = (
    unplugging,
    network_outage,
    broker_outage,
    looping_automation,
    oversized_messages,
    push_and_rollback,
    bad_page,
)
WITH_RESTART = (restart, damaged_files, power_cut, wrong_clock)
