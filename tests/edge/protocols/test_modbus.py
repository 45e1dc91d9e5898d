import pytest
import serial

from sunahead.base.errors import InputError
from sunahead.protocols.modbus.profiled import PROFILE_FOLDER, profile_names
from support.devices import DUSK, METER, NOON, SUNSPEC, configure, modbus_responder, pack_registers, sunspec_chain

WORD = '{ address = 1, type = "uint16" }'
HIGH, LOW = (0, 12340), (12340, 0)
# For every profile of power or light: a sample of its registers, and then the values that must be read from them.
PROFILES = {
    **{f"eastron-sdm{n}": (pack_registers(at, "f", 1234), 1234) for n, at in ((120, 12), (230, 12), (630, 52))},
    **{f"growatt-{n}": (pack_registers(at, "2H", *HIGH), 1234) for n, at in (("rtu", 11), ("v2", 35), ("tl-x", 3023))},
    **{f"growatt-{n}": (pack_registers(at, "2H", *HIGH), 1234) for n, at in (("hybrid", 1), ("tl-xh", 3001))},
    **{n: (pack_registers(at, "2H", *LOW), 1234) for n, at in (("pzem-004t", 3), ("pzem-017", 2), ("deye-string", 86))},
    "epever": (pack_registers(0x3102, "2H", 0x86A0, 1), 1000),
    **{f"sungrow-{n}": (pack_registers(at, "2H", 1234, 0), 1234) for n, at in (("string", 5030), ("hybrid", 5016))},
    **{f"huawei-{n}": (pack_registers(at, "i", 1234), 1234) for n, at in (("sun2000", 32080), ("hybrid", 32064))},
    **{f"solis-{n}": (pack_registers(at, "I", 1234), 1234) for n, at in (("string", 3004), ("hybrid", 33057))},
    **{n: (pack_registers(at, "i", 1234), 1234) for n, at in (("sma", 30775), ("sma-hybrid", 30773))},
    "goodwe-hybrid": (pack_registers(35105, "I", 1000) | pack_registers(35109, "I", 234), 1234),
    **{f"deye-hybrid-{n}": (pack_registers(at, "3h", 1000, 200, 34), 1234) for n, at in (("1p", 186), ("3p", 672))},
    "deye-hybrid-hv": (pack_registers(672, "4h", 100, 20, 3, 1), 1240),
    "solax-hybrid": ({10: 1000, 11: 234, 292: 53497}, 1234),
    "solax-hybrid-3-trackers": ({10: 1000, 11: 200, 292: 34}, 1234),
    **{f"foxess-{n}": ({at: 1000, at + 3: 234}, 1234) for n, at in (("h1", 11002), ("h3", 31002))},
    "foxess-h3-smart": (pack_registers(39279, "4i", 1000, 200, 30, 4), 1234),
    "victron-gx": ({850: 1000} | pack_registers(808, "6H", 200, 0, 0, 30, 0, 4), 1234),
    "kipp-zonen-smp": (pack_registers(2, "4H", 1, 0, 1, 9970), 997),
    "imt-si-rs485": ({0: 8500, 7: 0xFFEC}, 850, -2),
    "imt-si-rs485-old": ({0: 8500, 1: 230}, 850, -2),
}
POWER_PROFILES = [name for name in PROFILES if "power_w" in (PROFILE_FOLDER / f"{name}.toml").read_text()]


@pytest.mark.parametrize("name", [name for name in profile_names() if name != "victron-gx-charger"])
def test_each_profile_reads_its_registers(bench, name):
    assert name in PROFILES, "give the new profile a row in PROFILES"
    registers, *expected = PROFILES[name]
    rig = bench(f'protocol = "modbus"\nprofile = "{name}"\nparity = "none"\nunit = 1')
    assert list(rig.run(60, modbus_responder(registers))[0].values.values()) == expected


@pytest.mark.parametrize("name", [name for name in POWER_PROFILES if not name.startswith("eastron")])
def test_a_little_below_zero_is_read_as_that_whatever_the_type(bench, name):
    rig = bench(f'protocol = "modbus"\nprofile = "{name}"\nunit = 1')
    (first, *others) = rig.sources.open_ports[0].devices[0].protocol.terms["power_w"]
    words = [0xFFFF] * (len(first.span) - 1) + [0xFFFD]
    zeros = {address: 0 for register in others for address in register.span}
    registers = dict(zip(first.span, words[:: -1 if first.low_first else 1], strict=True)) | zeros
    assert rig.powers(60, modbus_responder(registers)) == [pytest.approx(-3 * first.scale)]


# Each counter's address, how its words are laid out, and the watt-hours in one count.
COUNTERS = {
    **{f"eastron-sdm{n}": (72, "float", 1000) for n in (120, 230, 630)},
    **{f"growatt-{n}": (at, "high", 100) for n, at in (("rtu", 28), ("v2", 55), ("tl-x", 3051))},
    "pzem-004t": (5, "low", 1),
    "pzem-017": (4, "low", 1),
    "deye-string": (63, "low", 100),
    "epever": (0x3312, "low", 10),
    "sungrow-string": (5003, "low", 1000),
    "huawei-sun2000": (32106, "high", 10),
    "huawei-hybrid": (32108, "high", 10),
    "sungrow-hybrid": (13002, "low", 100),
    "goodwe-hybrid": (35191, "high", 100),
    **{f"deye-hybrid-{n}": (at, "low", 100) for n, at in (("1p", 96), ("3p", 534))},
    **dict.fromkeys(("solax-hybrid", "solax-hybrid-3-trackers"), (148, "low", 100)),
    **{f"growatt-{n}": (at, "high", 100) for n, at in (("hybrid", 91), ("tl-xh", 3053))},
    "sma": (30515, "high", 1),  # the lower half of its 64 bits
}


@pytest.mark.parametrize(
    "name", [name for name in profile_names() if "energy_wh" in (PROFILE_FOLDER / f"{name}.toml").read_text()]
)
def test_each_profile_gives_power_from_its_counter(bench, name):
    assert name in COUNTERS, "give the new profile a row in COUNTERS"
    address, layout, count_wh = COUNTERS[name]
    rig = bench(f'protocol = "modbus"\nprofile = "{name}"\nunit = 1\npower_from = "energy"\npoll_seconds = 30')

    def answer(request):
        counts = 65_535 + (rig.now - NOON) / 3600 * 4000 / count_wh  # 4 kW, carrying into the high word
        halves = divmod(int(counts), 65_536)[:: 1 if layout == "high" else -1]
        cells = (
            pack_registers(address, "f", counts - 65_000)
            if layout == "float"
            else pack_registers(address, "2H", *halves)
        )
        return modbus_responder({30513: 0, 30514: 0} | cells)(request)

    powers = [power for power in rig.powers(3600, answer)[-25:] if power is not None]
    assert len(powers) > 15
    assert sum(powers) / len(powers) == pytest.approx(4000, rel=0.1)


def test_a_profile_s_line_settings_reach_the_port(bench, monkeypatch):
    """A pty has no parity, so this looks at what pyserial is asked for."""
    asked = []
    real_serial = serial.Serial

    def open_serial(port, *settings, **options):
        asked.append(settings)
        return real_serial(port, **options)

    monkeypatch.setattr(serial, "Serial", open_serial)
    bench('protocol = "modbus"\nprofile = "kipp-zonen-smp"')
    assert asked == [(19200, serial.EIGHTBITS, serial.PARITY_EVEN, serial.STOPBITS_ONE)]


def test_sunspec_floats_and_weather_are_found_without_being_named(bench):
    weather = [(302, 10, {2: 0xFFFF, 3: 710, 7: 640}), (303, 2, {2: 0x8000, 3: 415}), (308, 4, {2: 1, 4: 9})]
    air = (307, 11, {2: -15, 3: 60, 4: 1003, 5: 3, 6: 90})
    rig = bench(SUNSPEC)
    (reading,) = rig.run(
        60, modbus_responder(sunspec_chain((113, 60, pack_registers(22, "f", 812.5) | {48: 5}), *weather, air, base=0))
    )
    values = [reading.values[name] for name in sorted(rig.sources.quantities)]
    assert values == [640, 60, 710, 812.5, 1003, -1.5, 41.5, 90, 3]
    assert (rig.status()["limited_samples"], reading.values["curtailed"]) == (6, 1)


def test_a_sunspec_weather_station_alone(bench):
    rig = bench(f'{SUNSPEC}\nquantities = ["ghi_wm2", "temp_air_c"]')
    (reading,) = rig.run(60, modbus_responder(sunspec_chain((308, 4, {2: 500, 3: 300, 4: 180}))))
    assert (reading.values, rig.status()["faults"]) == ({"ghi_wm2": 500, "temp_air_c": 18}, {})


def test_with_the_sun_down_a_silent_inverter_counts_as_nothing(bench):
    rig = bench(SUNSPEC, f"{METER}\nunit = 2\nscale = {{ power_w = -1 }}", at=DUSK)
    (reading,) = rig.run(60, modbus_responder(None, pack_registers(52, "f", 4)))
    assert (reading.values, reading.night_zero) == ({"power_w": -4}, False)


def test_a_coarse_counter_gives_a_steady_power(bench):
    rig = bench('protocol = "modbus"\nprofile = "growatt-v2"\npower_from = "energy"')
    powers = rig.powers(3600, lambda request: modbus_responder(pack_registers(55, "I", int(rig.now // 360)))(request))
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
        ([f"{METER}\nunit = 0"], "unit 0 is a broadcast"),
        ([f"{METER}\nconnect_pause_seconds = 1"], "is for a port that starts with tcp://"),
        ([f"{METER}\nregisters.power_w = []"], "must not be empty"),
        ([f"{METER}\nregisters.power_w = [{WORD}, {WORD}]"], "lists a register twice"),
        ([f"{METER}\nregisters.curtailed = {WORD[:-1]}, equals = [] }}"], "equals must list whole numbers"),
        ([f'{METER}\nregisters.curtailed = {{ address = 1, type = "float32", mask = 1 }}'], "has no bits to mask"),
        (['protocol = "sdi12"\ncommand = "A1"'], "is not a measurement"),
    ],
)
def test_a_wrong_device_is_explained(tmp_path, devices, expected):
    with pytest.raises(InputError, match=expected):
        configure(tmp_path, *devices)
