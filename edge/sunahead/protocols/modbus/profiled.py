"""The `modbus` protocol: read the registers named by a profile, by the config, or by both.

A profile describes one make of device. To add one, write profiles/NAME.toml, and `profile = "NAME"` selects it:

    baud = 9600                 # these eight keys are optional, and shown with their defaults
    parity = "none"             # or "even" or "odd"
    stop_bits = 1
    unit = 1
    timeout_seconds = 1
    pause_seconds = 0.1         # the silence before each request
    function = 3                # 3 reads holding registers, and 4 input registers
    word_order = "high_first"   # or "low_first"
    with_battery = "use the profile NAME-hybrid"    # only if its power is AC: what the owner of a battery should do

    [tcp]                       # optional: the unit and the timing, where they differ over Modbus TCP
    connect_pause_seconds = 2

    [registers]                 # each is named after a measure, and scaled to the unit in that name
    power_w = [{ address = 10, type = "uint16" }, { address = 11, type = "uint16" }]    # a list is summed
    energy_wh = { address = 72, type = "uint32", scale = 100 }    # addresses count from 0; this counts in 0.1 kWh
    curtailed = { address = 90, type = "uint16", equals = [4, 5] }
    asleep = { address = 90, type = "uint16", equals = 2 }        # when a power without a value means 0 W

`Register` in registers.py describes a register's other keys. CONTRIBUTING.md says where to list and test a new profile.
"""

import tomllib
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from sunahead.base.checked import CheckedMapping
from sunahead.base.quantities import CURTAILED
from sunahead.protocols.contract import BAUD_RANGE, MEASURES, Dialogue, Sample, SerialSettings
from sunahead.protocols.keys import read_parity
from sunahead.protocols.modbus.client import ModbusClient
from sunahead.protocols.modbus.reader import MeasureReader, Terms
from sunahead.protocols.modbus.registers import WORD_ORDERS, Register
from sunahead.protocols.modbus.unit import HOLDING, INPUT, UNIT_KEYS, ModbusUnit, UnitProtocol

PROFILE_FOLDER = Path(__file__).with_name("profiles")
PROFILE_KEYS = (*UNIT_KEYS, "baud", "parity", "stop_bits", "function", "word_order", "with_battery", "tcp", "registers")
ASLEEP = "asleep"
IRRADIANCE_OF_PLANE = {"horizontal": "ghi_wm2", "array": "poa_wm2"}
MAX_TERMS = 32
MAX_POLLS_BETWEEN_STATES = 32


def profile_names() -> list[str]:
    return sorted(path.stem for path in PROFILE_FOLDER.glob("*.toml"))


@dataclass(frozen=True)
class ModbusProtocol(UnitProtocol):
    """A Modbus unit with fixed registers for each measure."""

    KEYS = (*UNIT_KEYS, "profile", "registers", "function", "word_order", "scale", "plane")

    terms: Terms
    profile_serial_settings: SerialSettings
    with_battery: str

    @classmethod
    def from_config(cls, table: CheckedMapping) -> Self:
        profile = _load_profile(table)
        terms = _read_registers(table, profile)
        serial_settings = SerialSettings(
            baud=profile.integer("baud", *BAUD_RANGE, default=cls.BAUD),
            parity=read_parity(profile, default="N"),
            stop_bits=profile.integer("stop_bits", 1, 2, default=1),
        )
        has_own_power = "power_w" in table.table("registers", required=False)
        with_battery = "" if has_own_power else profile.text("with_battery", default="")
        return cls(ModbusUnit.from_config(table, profile), terms, serial_settings, with_battery)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(name for name in self.terms if name != ASLEEP)

    @property
    def default_serial_settings(self) -> SerialSettings:
        return self.profile_serial_settings

    @property
    def caution(self) -> str | None:
        if not self.with_battery:
            return None
        return f"this profile reads AC power, in which a battery passes for the sun; with one, {self.with_battery}"

    def poller(self, wanted: Collection[str]) -> "ModbusPoller":
        return ModbusPoller(self.unit, {name: terms for name, terms in self.terms.items() if name in {*wanted, ASLEEP}})


def _load_profile(table: CheckedMapping) -> CheckedMapping:
    if "profile" not in table:
        return CheckedMapping({}, table.location)
    path = PROFILE_FOLDER / f"{table.choice('profile', profile_names())}.toml"
    return CheckedMapping(tomllib.loads(path.read_text(encoding="utf-8")), str(path)).allow(PROFILE_KEYS)


def _read_registers(table: CheckedMapping, profile: CheckedMapping) -> Terms:
    """Read the profile's registers and then the device's own, and apply the device's `plane` and `scale`."""
    function = table.integer("function", HOLDING, INPUT, profile.integer("function", HOLDING, INPUT, HOLDING))
    word_order = table.choice("word_order", WORD_ORDERS, profile.choice("word_order", WORD_ORDERS, "high_first"))
    terms = {}
    for source in (profile, table):
        declared = source.table("registers", required=False).allow((*MEASURES, ASLEEP))
        for name in declared.values:
            terms[name] = _read_terms(declared, name, function, word_order)
    if not terms.keys() - {ASLEEP}:
        table.fail(f"needs its own registers, or a profile: one of {', '.join(profile_names())}")

    if "plane" in table:
        plane = table.choice("plane", IRRADIANCE_OF_PLANE)
        irradiances = terms.keys() & IRRADIANCE_OF_PLANE.values()
        if len(irradiances) != 1:
            table.fail("plane is for a device with one irradiance sensor; remove it")
        terms[IRRADIANCE_OF_PLANE[plane]] = terms.pop(irradiances.pop())
    scales = table.table("scale", required=False).allow(terms)
    for name in scales.values:
        factor = scales.number(name)
        terms[name] = tuple(
            replace(each, scale=each.scale * factor, offset=each.offset * factor) for each in terms[name]
        )
    return terms


def _read_terms(declared: CheckedMapping, name: str, function: int, word_order: str) -> tuple[Register, ...]:
    """Read one register, or a list of them."""
    tables = declared.tables(name) if isinstance(declared.values[name], list) else [declared.table(name)]
    if len(tables) > MAX_TERMS:
        declared.fail(f"{name} lists {len(tables)} registers; the most is {MAX_TERMS}")
    terms = tuple(Register.from_config(table, function, word_order, is_power=name == "power_w") for table in tables)
    if len(set(terms)) < len(terms):
        declared.fail(f"{name} lists a register twice, which would count it twice; check the addresses")
    return terms


class ModbusPoller:
    """Reads a unit's values, and then its state.

    The state is a sample of its own, so that nothing that goes wrong with it can cost the values. While it fails, it is
    asked for less and less often.
    """

    def __init__(self, unit: ModbusUnit, terms: Terms) -> None:
        client = ModbusClient(unit)
        values = {name: registers for name, registers in terms.items() if name not in (CURTAILED, ASLEEP)}
        self._has_values = bool(values)
        self._values = MeasureReader(client, values)
        preface = "its values came, but not its state: " if values else ""
        states = terms.keys() - values.keys()
        self._states = {name: MeasureReader(client, {name: terms[name]}, preface) for name in states}
        self._polls_between_states = 1
        self._polls_since_state = 0

    def poll(self) -> Dialogue[None]:
        if not self._has_values:
            yield from self._poll_curtailment()
            return
        numbers = yield from self._values.read()
        if not numbers:
            return
        is_asleep = None
        if "power_w" in numbers and numbers["power_w"] is None:
            is_asleep = yield from self._read_state(ASLEEP)
        if is_asleep:
            numbers["power_w"] = 0.0
        values = {name: number for name, number in numbers.items() if number is not None}
        yield Sample(values, note=ASLEEP if is_asleep else "", missing=tuple(numbers.keys() - values.keys()))

        self._polls_since_state += 1
        if self._polls_since_state >= self._polls_between_states:
            yield from self._poll_curtailment()

    def _poll_curtailment(self) -> Dialogue[None]:
        # Failure is assumed first, because a read that breaks the connection never returns.
        self._polls_since_state = 0
        self._polls_between_states = min(2 * self._polls_between_states, MAX_POLLS_BETWEEN_STATES)
        is_curtailed = yield from self._read_state(CURTAILED)
        if is_curtailed is not None:
            self._polls_between_states = 1
            yield Sample({CURTAILED: float(is_curtailed)})

    def _read_state(self, name: str) -> Dialogue[bool | None]:
        """Whether a state's register gives anything but 0. None if that is unknown."""
        if name not in self._states:
            return None
        number = (yield from self._states[name].read()).get(name)
        return None if number is None else bool(number)
