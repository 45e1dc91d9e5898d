import asyncio
import threading
from contextlib import contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sunahead.devices.modbus import profile_names
from sunahead.errors import InputError, SunaheadError
from sunahead.probe import listen, probe
from support.devices import DUSK, METER, SUNSPEC, chain, configure, inverter, serving, words

HIGH, LOW = (0, 12340), (12340, 0)
PROFILES = {
    **{f"eastron-sdm{n}": (words(at, "f", 1234), 1234) for n, at in ((120, 12), (230, 12), (630, 52))},
    **{f"growatt-{n}": (words(at, "2H", *HIGH), 1234) for n, at in (("rtu", 11), ("v2", 35), ("tl-x", 3023))},
    **{n: (words(at, "2H", *LOW), 1234) for n, at in (("pzem-004t", 3), ("pzem-017", 2), ("deye-string", 86))},
    "epever": (words(0x3102, "2H", 0x86A0, 1), 1000),
    "sungrow-string": (words(5030, "2H", 1234, 0), 1234),
    "huawei-sun2000": (words(32080, "i", 1234), 1234),
    "kipp-zonen-smp": (words(2, "4H", 1, 0, 1, 9970), 997),
    "imt-si-rs485": ({0: 8500, 7: 0xFFEC}, 850, -2),
    "imt-si-rs485-old": ({0: 8500, 1: 230}, 850, -2),
}


@pytest.mark.parametrize("name", profile_names())
def test_each_profile_reads_its_registers(bench, name):
    registers, *expected = PROFILES[name]
    rig = bench(f'protocol = "modbus"\nprofile = "{name}"\nparity = "none"')
    assert list(rig.run(60, serving(registers))[0].values.values()) == expected


def test_sunspec_floats_and_weather_are_found_without_being_named(bench):
    weather = [(302, 10, {2: 0xFFFF, 3: 710, 7: 640}), (303, 2, {2: 0x8000, 3: 415}), (308, 4, {2: 1, 4: 9})]
    air = (307, 11, {2: -15, 3: 60, 4: 1003, 5: 3, 6: 90})
    rig = bench(SUNSPEC)
    (reading,) = rig.run(60, serving(chain((113, 60, words(22, "f", 812.5) | {48: 5}), *weather, air, base=0)))
    assert [reading.values[name] for name in sorted(rig.sensing.quantities)] == [
        640,
        60,
        710,
        812.5,
        1003,
        -1.5,
        41.5,
        90,
        3,
    ]
    assert rig.report()["limited_samples"] == 6


def test_a_sunspec_weather_station_alone(bench):
    rig = bench(f'{SUNSPEC}\nquantities = ["ghi_wm2", "temp_air_c"]')
    (reading,) = rig.run(60, serving(chain((308, 4, {2: 500, 3: 300, 4: 180}))))
    assert (reading.values, rig.report()["faults"]) == ({"ghi_wm2": 500, "temp_air_c": 18}, {})


def test_with_the_sun_down_a_silent_inverter_counts_as_nothing(bench):
    rig = bench(SUNSPEC, f"{METER}\nunit = 2\nscale = {{ power_w = -1 }}", at=DUSK)
    (reading,) = rig.run(60, serving(None, words(52, "f", 4)))
    assert (reading.values, reading.night_zero) == ({"power_w": -4}, False)


def test_a_coarse_counter_gives_a_steady_power(bench):
    rig = bench('protocol = "modbus"\nprofile = "growatt-v2"\npower_from = "energy"')
    powers = rig.powers(3600, lambda request: serving(words(55, "I", int(rig.now // 360)))(request))
    assert len(powers) > 45
    assert powers == pytest.approx([1000] * len(powers), rel=0.03)


@pytest.mark.parametrize(
    ("devices", "expected"),
    [
        ([METER.replace("eastron-sdm630", "eastron-sdm63")], 'did you mean "eastron-sdm630"'),
        (['protocol = "modbus"'], "needs its own registers, or a profile"),
        ([f"{METER}\nfunction = 6"], "function must be a whole number from 3 to 4"),
        ([METER, SUNSPEC], "unit 1 on this port is already"),
        ([METER, f"{SUNSPEC}\nunit = 2\nbaud = 2400"], "is set to 2400 8N1"),
        ([f'{METER}\nquantities = ["ghi_wm2"]'], "does not give"),
        (['protocol = "sdi12"\ncommand = "A1"'], "is not a measurement"),
    ],
)
def test_a_wrong_device_is_explained(tmp_path, devices, expected):
    with pytest.raises(InputError, match=expected):
        configure(tmp_path, *devices)


@contextmanager
def gateway(*images):
    """An independent RTU server on loopback."""

    async def start():
        units = [
            SimDevice(unit, [SimData(min(cells), values=list(cells.values()), datatype=DataType.REGISTERS)])
            for unit, cells in enumerate(images, 1)
        ]
        server = ModbusTcpServer(units, framer=FramerType.RTU, address=("127.0.0.1", 0), ignore_missing_devices=True)
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    try:
        yield f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_listen_and_probe_against_pymodbus(tmp_path, capsys):
    devices = [METER, f"{SUNSPEC}\nunit = 2", f"{METER}\nunit = 3"]
    with gateway(words(52, "f", 1500), inverter(900), words(12, "f", 1)) as port:
        findings = listen(configure(tmp_path, *devices[:2], port=port), 60)
        assert [finding.text for finding in findings.values()] == [
            "power_w 1500.0",
            "power_w 900.0 (model 101, producing)",
        ]
        with pytest.raises(SunaheadError, match='no readings from "c"'):
            probe(configure(tmp_path, *devices, port=port), 3, "c")
    assert "exception 2: it has no such register" in capsys.readouterr().out


def test_listen_tells_a_held_port_from_an_absent_one(bench, tmp_path):
    assert "does not exist" in listen(configure(tmp_path, METER), 60)["a"].text
    bench(METER)
    assert listen(configure(tmp_path, METER), 60)["a"].busy
