"""Systems that people own, each read by the real agent, and judged by what it publishes on `readings`.

The registers here come from the makers' maps and from owners' reports, and not from the profiles that they check.
"""

import struct
from contextlib import closing
from dataclasses import dataclass, replace

import pytest

from sunahead.base.times import HOUR, MINUTE
from sunahead.protocols.modbus.profiled import profile_names
from support.devices import SUNSPEC, pack_registers, sunspec_chain
from support.installations import (
    DAWN,
    EARLY_MORNING,
    MIDNIGHT,
    NOON,
    Installation,
    Unit,
    Wire,
    on_topic,
    over_rtu,
    over_tcp,
)

BARE_POWER = 'quantity = "power_w"'
ALL_ONES = 0xFFFFFFFF
NO_INT32 = 0x80000000


@pytest.fixture
def read(tmp_path, shared_broker):
    def run(*wires, minutes=1, at=NOON):
        """Each minute's values, and the names of the faults."""
        with closing(Installation(tmp_path, shared_broker, *wires, at=at)) as installation:
            return installation.run(minutes), installation.faults()

    return run


def profile(name, more=""):
    return f'protocol = "modbus"\nprofile = "{name}"\n{more}'


def words(address, *values):
    return {address + n: value & 0xFFFF for n, value in enumerate(values)}


def high_first(address, *values):
    return words(address, *(word for value in values for word in (value >> 16, value)))


def low_first(address, value):
    return words(address, value, value >> 16)


def power(*watts):
    """The readings of some minutes. None is a minute without one."""
    return [{} if each is None else {"power_w": each} for each in watts]


def between(low, high):
    return pytest.approx((low + high) / 2, abs=(high - low) / 2)


def text_points(offset, text, length):
    return pack_registers(offset, f"{2 * length}s", text.encode())


def common_model(maker):
    return 1, 66, text_points(2, maker, 16)


def inverter_model(ac_w, state=4, dc_w=0x8000, counter_wh=9_000_000):
    return 103, 50, {10: 2300, 14: ac_w, 31: dc_w, 38: state} | high_first(24, counter_wh)


def modules_model(modules, exponent=0):
    points = {4: exponent, 8: len(modules)}
    for number, (label, watts) in enumerate(modules.items()):
        start = 10 + 20 * number
        points |= {start: number + 1, start + 11: watts} | text_points(start + 1, label, 8)
    return 160, 8 + 20 * len(modules), points


def fronius(ac_w, modules, exponent=0):
    return Unit(sunspec_chain(common_model("Fronius"), inverter_model(ac_w), modules_model(modules, exponent)))


def solaredge(ac_w, dc_w, *batteries):
    """Each battery is its rated energy and its charging power."""
    registers = sunspec_chain(common_model("SolarEdge"), inverter_model(ac_w, dc_w=dc_w))
    for block, battery in zip((0xE100, 0xE200), batteries, strict=False):
        for offset, value in zip((0x42, 0x74), battery, strict=True):
            registers |= low_first(block + offset, int.from_bytes(struct.pack(">f", value)))
    return Unit(registers)


def sunspec(unit):
    return over_tcp(SUNSPEC, unit)


def sdi12_with_one_short_reply(request, line):
    if request == b"0MC!":
        return b"00001\r\n"
    crc = 0
    for byte in b"0+615":
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    reply = b"0+615" + bytes(0x40 | crc >> shift & 0x3F for shift in (12, 6, 0))
    is_first = all(earlier != b"0D0!" for _, earlier in line.earlier)
    return (reply[:-1] if is_first else reply) + b"\r\n"


def vedirect_block(**fields):
    block = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + b"\r\nChecksum\t"
    return block + bytes([-sum(block) % 256])


def charger(blocks, more=""):
    """A Victron charger that sends `blocks(second)` every five seconds for five minutes."""
    sends = {second: blocks(second) for second in range(1, 5 * MINUTE, 5)}
    return Wire("serial", (f'protocol = "vedirect"\n{more}',), sends=sends)


def logger(watts, seconds):
    return Wire("serial", ('fields = { power_w = "P" }',), sends=dict.fromkeys(seconds, b'{"P": %d}\n' % watts))


@dataclass(frozen=True)
class Case:
    """Some wires, and the right values for each minute. `faults` are all that the agent may report."""

    wires: list[Wire]
    right: list[dict]
    at: int = NOON
    faults: tuple[str, ...] = ()


HUAWEI_CHARGING = high_first(32064, 4200) | high_first(32080, 640) | {32089: 0x0200}
SMA_COUNTER = pack_registers(30513, "Q", 9_000_000)
SMA_ASLEEP = Unit(sunspec_chain(common_model("SMA"), inverter_model(0x8000, state=0xFFFF)), number=126)
PRODUCING_700 = Unit(sunspec_chain(inverter_model(700)))
TWO_STRINGS = """protocol = "modbus"
registers.power_w = [{ address = 672, type = "uint16" }, { address = 673, type = "uint16" }]"""

# Rebuilt from owners' public reports.
REPORTED = {
    "opendtu": Case([on_topic("solar/ac/power", BARE_POWER, {5: "612.5"})], power(612.5)),
    "tasmota": Case(
        [on_topic("tele/pv/SENSOR", 'fields = { power_w = "ENERGY.Power" }', {5: '{"ENERGY": {"Power": 480}}'})],
        power(480),
    ),
    "an old retained value": Case(
        [replace(on_topic("old", BARE_POWER, {}), sends={-1: ("old", "1800", True), 30: ("old", "120", True)})],
        power(120),
    ),
    "two that speak in turn": Case(
        [on_topic("east", BARE_POWER, {10: "300", 130: "300"}), on_topic("west", BARE_POWER, {70: "450", 190: "450"})],
        power(None, 750, 750, 750),
    ),
    "modbus tcp": Case([over_tcp(profile("growatt-tl-x"), Unit(high_first(3023, 27500), function=4))], power(2750)),
    "huawei by tcp": Case(
        [
            over_tcp(
                profile("huawei-sun2000", "unit = 0"),
                Unit(high_first(32080, 4200) | {32089: 0x0200}, number=0, connect_pause_seconds=1),
            )
        ],
        power(4200),
    ),
    "goodwe with a wrong length": Case(
        [
            over_tcp(
                profile("goodwe-hybrid"),
                Unit(high_first(35105, 2000, 0, 1100, 0, ALL_ONES, 0, ALL_ONES), number=247, length_field=6),
            )
        ],
        power(3100),
    ),
    "huawei charging": Case([over_rtu(profile("huawei-hybrid"), Unit(HUAWEI_CHARGING))], power(4200)),
    "sunspec charging": Case(
        [over_rtu(SUNSPEC, fronius(450, {"MPPT 1": 2300, "MPPT 2": 1600, "StCha 3": 3400, "StDisCha 4": 0}))],
        power(3900),
    ),
    "two strings": Case([over_rtu(TWO_STRINGS, Unit(words(672, 1900, 1250)))], power(3150)),
    "sma without a third string": Case(
        [
            over_tcp(
                profile("sma-hybrid"),
                Unit(high_first(30773, 2100) | high_first(30961, 1400) | high_first(30967, NO_INT32), number=3),
            )
        ],
        power(3500),
    ),
    "foxess with an empty input": Case(
        [over_rtu(profile("foxess-h3"), Unit(words(31002, 2100) | words(31005, -3), number=247))],
        power(between(2097, 2100)),
    ),
    "growatt drawing": Case(
        [over_rtu(profile("growatt-v2"), Unit(high_first(35, -140), function=4))], power(between(-14, 0)), at=DAWN
    ),
    "huawei limited": Case(
        [over_rtu(profile("huawei-sun2000"), Unit(high_first(32080, 3000) | {32089: 0x0201}))],
        [{"power_w": 3000, "curtailed": 1}],
    ),
    "one on standby": Case(
        [over_rtu(SUNSPEC, PRODUCING_700, f"{SUNSPEC}\nunit = 126", SMA_ASLEEP)], power(700), at=EARLY_MORNING
    ),
    "pzem at night": Case(
        [over_rtu(profile("pzem-004t"), Unit(low_first(3, 170), function=4))], power(between(-17, 0)), at=MIDNIGHT
    ),
    "kipp after power-up": Case(
        [over_rtu(profile("kipp-zonen-smp"), Unit(words(2, 1, 0x0108, 0, 742), function=4, baud=19200))],
        [{"ghi_wm2": 742}],
    ),
    "sdi-12 retry": Case(
        [
            Wire(
                "serial",
                ('protocol = "sdi12"\ncommand = "MC"\nfields = { ghi_wm2 = 1 }\npoll_seconds = 60',),
                sdi12_with_one_short_reply,
            )
        ],
        [{"ghi_wm2": 615}],
        faults=("bad_frame", "bad_checksum"),
    ),
}

NULL_FRAME = Unit(sunspec_chain(common_model("Fronius"), (103, 50, {38: 7})))
REAL_FAULT = Unit(sunspec_chain(common_model("Fronius"), inverter_model(0, state=7)))
ALL_ONES_FRAME = Unit(sunspec_chain((103, 50, dict.fromkeys(range(2, 52), 0xFFFF))))
SMA_NO_STRINGS = high_first(30773, NO_INT32) | high_first(30961, NO_INT32) | high_first(30967, NO_INT32)
EMPTY_PLACE = (float("nan"), -3.4028234e38)
BESIDE_700 = sunspec(PRODUCING_700)

SIMILAR = {
    "fronius with three trackers": Case(
        [sunspec(fronius(450, {"MPPT 1": 2300, "MPPT 2": 1600, "MPPT 3": 500, "StCha 4": 3900, "StDisCha 5": 0}))],
        power(4400),
    ),
    "fronius with an idle tracker and an exponent": Case(
        [sunspec(fronius(450, {"MPPT 1": 23005, "MPPT 2": 0xFFFF, "StCha 3": 18000, "StDisCha 4": 0}, exponent=-1))],
        power(2300.5),
    ),
    "fronius discharging at night": Case(
        [sunspec(fronius(800, {"MPPT 1": 0, "MPPT 2": 0, "StCha 3": 0, "StDisCha 4": 840}))], power(0), at=MIDNIGHT
    ),
    "fronius without a battery": Case([sunspec(fronius(3750, {"MPPT 1": 2300, "MPPT 2": 1600}))], power(3750)),
    "fronius null frame": Case([sunspec(NULL_FRAME)], power(None)),
    "fronius null frame beside another": Case([sunspec(NULL_FRAME), BESIDE_700], power(None)),
    "fronius in a real fault": Case([sunspec(REAL_FAULT)], power(0)),
    "solaredge charging": Case([sunspec(solaredge(880, 900, (9700, 2500), EMPTY_PLACE))], power(3400)),
    "solaredge with two batteries": Case([sunspec(solaredge(880, 900, (9700, 2500), (9700, 600)))], power(4000)),
    "solaredge discharging": Case([sunspec(solaredge(1950, 2000, (9700, -1500)))], power(500)),
    "solaredge discharging at night": Case([sunspec(solaredge(780, 800, (9700, -830)))], power(0), at=MIDNIGHT),
    "solaredge with a sleeping lg battery": Case([sunspec(solaredge(880, 900, (9700, 32768)))], power(900)),
    "solaredge with empty places": Case([sunspec(solaredge(880, 900, EMPTY_PLACE, EMPTY_PLACE))], power(880)),
    "solaredge that refuses the blocks": Case([sunspec(solaredge(880, 900))], power(880)),
    "solaredge that ignores the blocks": Case(
        [sunspec(replace(solaredge(880, 900), ignored=range(0xE100, 0xE500)))], power(880)
    ),
    "sunspec throttled": Case(
        [sunspec(Unit(sunspec_chain(inverter_model(3000, state=5))))], [{"power_w": 3000, "curtailed": 1}]
    ),
    "sunspec sleeping without a power": Case(
        [sunspec(Unit(sunspec_chain(inverter_model(0x8000, state=2)))), BESIDE_700], power(700), at=EARLY_MORNING
    ),
    "sunspec all ones": Case([sunspec(ALL_ONES_FRAME), BESIDE_700], power(None), at=EARLY_MORNING),
    "sma asleep by its own map": Case(
        [over_tcp(profile("sma"), Unit(high_first(30775, NO_INT32) | SMA_COUNTER, number=3)), BESIDE_700],
        power(700),
        at=EARLY_MORNING,
    ),
    "sma restarting": Case(
        [over_tcp(profile("sma-hybrid"), Unit(SMA_NO_STRINGS | high_first(30513, ALL_ONES, ALL_ONES), number=3))],
        power(None),
    ),
    "huawei without a value": Case(
        [over_tcp(profile("huawei-hybrid"), Unit(HUAWEI_CHARGING | high_first(32064, 0x7FFFFFFF)))], power(None)
    ),
    "sungrow drawing": Case(
        [over_tcp(profile("sungrow-hybrid"), Unit(low_first(5016, -6) | {12999: 0}, function=4))],
        power(between(-6, 0)),
        at=DAWN,
    ),
    "standby draw on a topic": Case([on_topic("plug", BARE_POWER, {5: "9"})], power(0), at=MIDNIGHT),
    "a battery at night is not hidden": Case([on_topic("plug", BARE_POWER, {5: "400"})], power(400), at=MIDNIGHT),
    "kipp with a void value": Case(
        [over_rtu(profile("kipp-zonen-smp"), Unit(words(2, 1, 0x0109, 0, 742), function=4, baud=19200))],
        [{}],
        faults=("flagged",),
    ),
    "a charger's second block": Case(
        [charger(lambda _: vedirect_block(PID="0xA057", PPV=310, CS=3, MPPT=2) + vedirect_block(H19=500, HSDS=12))],
        power(310),
    ),
    "a limited charger's second block": Case(
        [charger(lambda _: vedirect_block(PID="0xA057", PPV=90, CS=5, MPPT=1) + vedirect_block(H19=500, HSDS=12))],
        [{"power_w": 90, "curtailed": 1}],
    ),
    "two slow loggers": Case(
        [logger(300, (10, 310, 610)), logger(450, (160, 460))],
        power(None, None, 750, None, None, 750, None, 750, None, None, 750),
    ),
    "a logger that has stopped": Case(
        [logger(300, range(5, 300, 10)), logger(450, range(5, 60, 10))], power(750, None, None, None)
    ),
    "curtailed from a topic beside modbus": Case(
        [
            over_tcp(profile("deye-hybrid-3p"), Unit(words(672, 900, 600, 0, 0))),
            on_topic("full", 'quantity = "curtailed"', {0: "off", 60: "on", 150: "off"}),
        ],
        [{"power_w": 1500}, {"power_w": 1500, "curtailed": 1}, {"power_w": 1500, "curtailed": 0.5}, {"power_w": 1500}],
    ),
    "a silent curtailed topic beside modbus": Case(
        [
            over_tcp(profile("deye-hybrid-3p"), Unit(words(672, 900, 600, 0, 0))),
            on_topic("full", 'quantity = "curtailed"', {}),
        ],
        power(1500),
    ),
}


def test_all_eighteen_reported_cases_are_here():
    assert len(REPORTED) == 18


@pytest.mark.parametrize("name", [*REPORTED, *SIMILAR])
def test_a_system_gives_its_right_value(read, name):
    case = (REPORTED | SIMILAR)[name]
    readings, faults = read(*case.wires, minutes=len(case.right), at=case.at)
    assert readings == case.right
    assert faults <= set(case.faults)


def test_the_counter_in_a_chargers_second_block_counts(read):
    def blocks(second):
        return vedirect_block(PID="0xA057", PPV=1, CS=3, MPPT=2) + vedirect_block(H19=500 + second // 20, HSDS=12)

    readings, faults = read(charger(blocks, 'power_from = "energy"'), minutes=4)
    assert readings[-1] == {"power_w": pytest.approx(1800, rel=0.01)}
    assert not faults


def input_unit(registers, **options):
    return Unit(registers, function=4, **options)


def growatt(registers):
    return input_unit(registers, pause_seconds=0.85)


def solis(registers):
    return input_unit(registers, pause_seconds=0.3)


def float32(address, value):
    return pack_registers(address, "f", value)


# Each profile's unit, and its right power or values. Every term of a sum differs, so none can be left out unnoticed.
PROFILES = {
    "deye-hybrid-1p": (Unit(words(186, 1900, 1250, 400, -2)), 3548),
    "deye-hybrid-3p": (Unit(words(672, 1900, 1250, 400, -2)), 3548),
    "deye-hybrid-hv": (Unit(words(672, 190, 125, 40, 7)), 3620),
    "deye-string": (Unit(low_first(86, 27500)), 2750),
    "eastron-sdm120": (input_unit(float32(12, 2750), baud=2400), 2750),
    "eastron-sdm230": (input_unit(float32(12, 2750), baud=2400), 2750),
    "eastron-sdm630": (input_unit(float32(12, 900) | float32(52, 2750)), 2750),
    "epever": (input_unit(low_first(0x3102, 100_000) | {0x3201: 0x0009}, baud=115200), 1000),
    "foxess-h1": (input_unit(words(11002, 2100) | words(11005, 800), number=247), 2900),
    "foxess-h3": (Unit(words(31002, 2100) | words(31005, 800), number=247), 2900),
    "foxess-h3-smart": (Unit(high_first(39279, 1600, 800, 400, 200, 100, -3), number=247), 3097),
    "goodwe-hybrid": (Unit(high_first(35105, 1600, 1, 800, 1, 400, 1, 200), number=247), 3000),
    "growatt-hybrid": (growatt(high_first(1, 41005) | high_first(35, 6400)), 4100.5),
    "growatt-rtu": (growatt(high_first(1, 28400) | high_first(11, 27500)), 2750),
    "growatt-tl-x": (growatt(high_first(3001, 28400) | high_first(3023, 27500)), 2750),
    "growatt-tl-xh": (growatt(high_first(3001, 41005) | high_first(3023, 6400)), 4100.5),
    "growatt-v2": (growatt(high_first(1, 28400) | high_first(35, 27500)), 2750),
    "huawei-hybrid": (Unit(HUAWEI_CHARGING), 4200),
    "huawei-sun2000": (Unit(HUAWEI_CHARGING), 640),
    "imt-si-rs485": (input_unit({0: 8500, 7: 412}), {"poa_wm2": 850, "temp_module_c": 41.2}),
    "imt-si-rs485-old": (input_unit({0: 8500, 1: 662}), {"poa_wm2": 850, "temp_module_c": 41.2}),
    "kipp-zonen-smp": (input_unit(words(2, 1, 0, 1, 7425), baud=19200), {"ghi_wm2": 742.5}),
    "pzem-004t": (input_unit(low_first(3, 27500)), 2750),
    "pzem-017": (input_unit(low_first(2, 27500)), 2750),
    "sma": (Unit(high_first(30775, 2750) | SMA_COUNTER, number=3), 2750),
    "sma-hybrid": (Unit(high_first(30773, 2100, 640) | high_first(30961, 1400, 1, 1, 300), number=3), 3800),
    "solax-hybrid": (input_unit(words(10, 1900, 1250) | {292: 0xD0F9}, baud=19200), 3150),
    "solax-hybrid-3-trackers": (input_unit(words(10, 1900, 1250) | {292: 400}, baud=19200), 3550),
    "solis-hybrid": (solis(high_first(33057, 4100) | {33121: 0x0701}), 4100),
    "solis-string": (solis(high_first(3004, 2750)), 2750),
    "sungrow-hybrid": (input_unit(low_first(5016, 4100) | {12999: 0x0040}), 4100),
    "sungrow-string": (input_unit(low_first(5030, 2750) | {5037: 0}), 2750),
    "victron-gx": (input_unit({850: 1000} | words(808, 10, 20, 40, 80, 160, 320), number=100), 1630),
}
TCP_ONLY = ("sma", "sma-hybrid", "victron-gx")


def wired(name, unit, more=""):
    over = over_tcp if name in TCP_ONLY else over_rtu
    return over(profile(name, more), unit)


@pytest.mark.parametrize("name", PROFILES)
def test_a_profile_reads_its_makers_registers(read, name):
    unit, right = PROFILES[name]
    readings, faults = read(wired(name, unit))
    assert readings == [right if isinstance(right, dict) else {"power_w": right}]
    assert not faults


# Each PV counter's address, word order, and watt-hours in a count.
PV_COUNTERS = {
    "deye-hybrid-1p": (96, low_first, 100),
    "deye-hybrid-3p": (534, low_first, 100),
    "goodwe-hybrid": (35191, high_first, 100),
    "growatt-hybrid": (91, high_first, 100),
    "growatt-tl-xh": (3053, high_first, 100),
    "huawei-hybrid": (32108, high_first, 10),
    "solax-hybrid": (148, low_first, 100),
    "solax-hybrid-3-trackers": (148, low_first, 100),
    "sungrow-hybrid": (13002, low_first, 100),
}


@pytest.mark.parametrize("name", PV_COUNTERS)
def test_a_hybrids_counter_gives_the_pv_power(read, name):
    address, layout, step_wh = PV_COUNTERS[name]
    unit, _ = PROFILES[name]

    def registers(second):
        energy_wh = 9_000_050 + 6000 * int(second) // HOUR
        return unit.registers | layout(address, energy_wh // step_wh)

    counting = replace(unit, registers=registers)
    readings, faults = read(wired(name, counting, 'power_from = "energy"\npoll_seconds = 30'), minutes=4)
    assert readings[-1] == {"power_w": pytest.approx(6000, rel=0.01)}
    assert not faults


@dataclass(frozen=True)
class Signal:
    """A state register, with values that mean that output is held back, that it is not, and one that no map lists."""

    address: int
    held_back: tuple[int, ...]
    normal: tuple[int, ...]
    unknown: int


SIGNALS = {
    "epever": Signal(0x3201, (0x0004, 0x000C, 0x0005, 0x400D), (0x0000, 0x0008, 0x0009), 0xFFF3),
    "huawei-hybrid": Signal(32089, (0x0201, 0x0202), (0x0200,), 0x7777),
    "huawei-sun2000": Signal(32089, (0x0201, 0x0202), (0x0200,), 0x7777),
    "solis-hybrid": Signal(33121, (0x0720, 0x0740), (0x0701,), 0xFFFF),
    "sungrow-hybrid": Signal(12999, (0x0080, 0x8100, 0x8200), (0, 0x0040), 0x7777),
    "sungrow-string": Signal(5037, (0x8100, 0x8200), (0,), 0x7777),
    "victron-gx-charger": Signal(791, (1,), (0, 2), 255),
}


def with_state(name, state, ignored=()):
    """A wire whose state register holds `state(second)`, or is refused if that is None, and its right power."""
    address = SIGNALS[name].address
    is_charger = name == "victron-gx-charger"
    unit, power_w = PROFILES["victron-gx" if is_charger else name]

    def registers(second):
        held = unit.registers | {address: state(second)}
        return {at: word for at, word in held.items() if word is not None}

    stateful = replace(unit, registers=registers, ignored=ignored)
    if is_charger:
        return over_tcp(
            profile("victron-gx"), unit, profile(name, "unit = 226"), replace(stateful, number=226)
        ), power_w
    over = over_tcp if name.endswith("hybrid") else over_rtu
    return over(profile(name), stateful), power_w


@pytest.mark.parametrize("name", SIGNALS)
def test_a_signal_marks_only_the_minutes_that_are_held_back(read, name):
    signal = SIGNALS[name]
    states = [*signal.normal, *signal.held_back, signal.normal[0]]
    wire, power_w = with_state(name, lambda second: states[min(int(second // MINUTE), len(states) - 1)])
    readings, faults = read(wire, minutes=len(states))
    marks = [{"curtailed": 1} if state in signal.held_back else {} for state in states]
    assert readings == [{"power_w": power_w} | mark for mark in marks]
    assert not faults


@pytest.mark.parametrize("failure", ["refused", "silent", "unknown"])
@pytest.mark.parametrize("name", SIGNALS)
def test_a_state_register_that_fails_never_costs_the_power(read, name, failure):
    signal = SIGNALS[name]
    state = signal.unknown if failure == "unknown" else None
    wire, power_w = with_state(name, lambda _: state, ignored=[signal.address] if failure == "silent" else [])
    readings, _ = read(wire, minutes=2)
    assert readings == power(power_w, power_w)


def test_every_profile_has_a_case():
    assert set(profile_names()) == PROFILES.keys() | SIGNALS.keys()
