"""How SunSpec finds a battery, and what it reads when that goes wrong."""

import itertools
import math

import pytest

from sunahead.base.times import HOUR
from support.devices import (
    AC_W,
    NOON,
    SUNSPEC,
    common,
    fronius,
    modbus_responder,
    solaredge,
    sunspec_chain,
    with_crc,
)

GEN24 = {"MPPT 1": 2300, "MPPT 2": 1600, "StCha 3": 3400, "StDisCha 4": 0}


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        (fronius({"StCha 1": 3400, "MPPT 2": 1600, "MPPT 3": 0xFFFF}), [1600]),
        (fronius({"MPPT 1": 0xFFFF, "StCha 2": 0, "StDisCha 3": 500}, exponent=0x8000), [0]),
        (fronius({"MPPT 1": 65500, "StCha 2": 0}, exponent=-2), [655]),
        (fronius(GEN24, exponent=0x8000), []),
        (fronius({f"MPPT {n}": 100 for n in range(12)} | {"StCha 13": 3400}), [1200]),
        (fronius({"MPPT 1": 2300, "MPPT 2": 1600}), [AC_W]),
        (solaredge(470, (9800, 2000), (9800, 1000), (4600, 30)), [3500]),
        (solaredge(470, (9800, -480)), [0]),
        (solaredge(470, (0, 2000)), [2470]),
        (solaredge(470, (9800, 32768), (math.nan, -3.4028234e38)), [470]),
        (solaredge(470, (3.4028234e38, math.nan), (0, 0)), [AC_W]),
        (solaredge(470), [AC_W]),
    ],
)
def test_pv_power_with_a_battery_and_ac_power_without(bench, registers, expected):
    assert bench(SUNSPEC).powers(60, modbus_responder(registers)) == expected


def test_a_solaredge_that_ignores_the_battery_blocks_has_none(bench):
    answer = modbus_responder(solaredge(470))
    assert bench(SUNSPEC).powers(60, lambda request: b"" if request[2] >= 0xE1 else answer(request)) == [AC_W]


@pytest.mark.parametrize("registers", [fronius(GEN24), solaredge(470, (9800, 3430))], ids=["fronius", "solaredge"])
@pytest.mark.parametrize("lost_count", [1, 3])
@pytest.mark.parametrize("first_lost", range(10))
def test_replies_lost_during_discovery_never_make_it_read_ac_power(bench, registers, first_lost, lost_count):
    numbers = itertools.count()
    answer = modbus_responder(registers)
    lost = range(first_lost, first_lost + lost_count)
    assert set(bench(SUNSPEC).powers(180, lambda request: b"" if next(numbers) in lost else answer(request))) == {3900}


def test_a_busy_battery_block_is_not_taken_for_an_absent_one(bench):
    rig = bench(SUNSPEC)
    answer = modbus_responder(solaredge(470, (9800, 3430)))
    assert rig.run(60, lambda request: with_crc(b"\1\x83\6") if request[2] >= 0xE1 else answer(request)) == []
    assert rig.powers(60, answer) == [3900]


def test_a_battery_that_was_silent_at_first_is_soon_found(bench):
    rig = bench(SUNSPEC)
    answer = modbus_responder(solaredge(470, (9800, 3430)))
    rig.run(20, lambda request: b"" if request[2] >= 0xE1 else answer(request))
    assert rig.powers(100, answer)[-1] == 3900


def test_an_inverter_that_was_blank_when_it_was_explored_is_explored_again(bench):
    rig = bench(SUNSPEC)
    blank = sunspec_chain(common("Fronius"), (103, 50, {38: 7}), (160, 88, {}))
    assert rig.run(60, modbus_responder(blank)) == []
    assert rig.powers(60, modbus_responder(fronius(GEN24))) == [3900]


def test_a_second_battery_is_not_forgotten_either(bench):
    rig = bench(f"{SUNSPEC}\npoll_seconds = 1")
    both = modbus_responder(solaredge(470, (9800, 2000), (9800, 1430)))
    rig.run(60, both)
    rig.run(420, modbus_responder(solaredge(470, (9800, 2000), (math.nan, math.nan))))
    assert rig.powers(120, both)[-1] == 3900


def test_the_first_battery_may_be_at_its_other_address(bench):
    registers = solaredge(470, (9800, 3430))
    moved = {address + (0x1400 if address >= 0xE100 else 0): word for address, word in registers.items()}
    assert bench(SUNSPEC).powers(60, modbus_responder(moved)) == [3900]


def test_a_battery_that_cannot_be_told_from_the_sun_is_named(bench):
    rig = bench(SUNSPEC)
    assert rig.powers(60, modbus_responder(sunspec_chain((103, 50, {14: AC_W, 38: 4}), (124, 24, {2: 5000})))) == [AC_W]
    assert rig.status()["faults"] == {"battery_in_power": 1}


def test_an_empty_frame_ends_a_held_value(bench):
    rig = bench(f"{SUNSPEC}\nhold_seconds = 360")
    rig.run(30, modbus_responder(sunspec_chain((103, 50, {14: AC_W, 38: 4}))))
    assert rig.powers(150, modbus_responder(sunspec_chain((103, 50, {38: 7})))) == [AC_W]


def test_a_battery_that_sleeps_through_the_next_discovery_is_not_forgotten(bench):
    rig = bench(f"{SUNSPEC}\npoll_seconds = 1")
    rig.run(60, modbus_responder(solaredge(470, (9800, 3430))))
    assert set(rig.powers(480, modbus_responder(solaredge(470, (math.nan, math.nan))))[1:]) == {470}


def test_power_from_energy_on_a_hybrid_uses_the_trackers_counters(bench):
    rig = bench(f'{SUNSPEC}\npower_from = "energy"')

    def answer(request):
        return modbus_responder(fronius(GEN24, counter_wh=1 + round((rig.now - NOON) * 1800 / HOUR)))(request)

    assert rig.powers(300, answer)[-1] == pytest.approx(3600, rel=0.03)


def test_power_from_energy_is_refused_where_the_only_counter_holds_the_battery(bench):
    rig = bench(f'{SUNSPEC}\npower_from = "energy"')
    assert rig.run(120, modbus_responder(solaredge(470, (9800, 3430)))) == []
    assert "remove power_from" in rig.status()["last_fault"]


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        *(({14: 0x8000, 38: state}, [0]) for state in (1, 2, 8)),
        ({14: 0x8000, 25: 999, 38: 4}, []),
        ({14: 0x8000, 38: 0xFFFF}, []),
        ({38: 7}, []),
        ({}, []),
        ({25: 999, 38: 7}, [0]),
    ],
)
def test_asleep_and_a_true_fault_are_0_w_but_an_empty_frame_is_missing(bench, points, expected):
    assert bench(SUNSPEC).powers(60, modbus_responder(sunspec_chain((103, 50, points)))) == expected
