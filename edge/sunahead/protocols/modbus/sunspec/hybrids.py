"""Find a SunSpec inverter's battery, and read the power of the PV strings without it.

A hybrid's AC power and its counter hold the battery's too. SunSpec has no register for PV power, so each maker has its
own way. Models 124 and 160 do not prove a battery: SMA's string inverters list both.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from sunahead.protocols.contract import ENERGY, Dialogue, Fault
from sunahead.protocols.modbus.client import is_refusal
from sunahead.protocols.modbus.registers import Register, RegisterBlock, is_all_ones
from sunahead.protocols.modbus.sunspec.chain import ChainReader, DiscoveryError, SunSpecModel
from sunahead.protocols.modbus.sunspec.models import InverterFrame
from sunahead.protocols.modbus.unit import HOLDING

# Model 160 has a module for each DC input. These addresses count from the model's id.
MODULES_MODEL_ID = 160
POWER_EXPONENT, ENERGY_EXPONENT, MODULE_COUNT, FIRST_MODULE = 4, 5, 8, 10
# These count from the start of a module.
LABEL, MODULE_POWER, MODULE_ENERGY = 1, 11, 12
LABEL_REGISTERS = 8
MODULE_REGISTERS = 20
MODULES_PER_READ = 5
MAX_MODULES = 20
BATTERY_LABELS = ("stcha", "stdischa")

# Where SolarEdge may have the block of each of its three batteries, and addresses that count from the start of one.
SOLAREDGE_BLOCKS = ((0xE100, 0xF500), (0xE200,), (0xE400,))
RATED_ENERGY, BATTERY_POWER = 0x42, 0x74
SLEEPING_LG_BATTERY_W = 32768

# The models that describe a store, each with the address of its rating.
STORAGE_RATINGS = {124: 2, 713: 2, 802: 3}


class Hybrid(Protocol):
    """One maker's way to the PV power."""

    @property
    def note(self) -> str:
        """What is read, for `probe`."""

    def read_pv(self, reader: ChainReader, inverter: InverterFrame) -> Dialogue[dict[str, float] | Fault]:
        """The strings' power, and their counter if there is one."""


@dataclass(frozen=True)
class LabelledModules:
    """Fronius lists the battery as two of the modules in model 160. The others, at `starts`, are the trackers."""

    model: SunSpecModel
    starts: tuple[int, ...]

    @property
    def note(self) -> str:
        return f"a battery, so PV power from {len(self.starts)} trackers"

    def read_pv(self, reader: ChainReader, inverter: InverterFrame) -> Dialogue[dict[str, float] | Fault]:
        block = yield from _read_modules(reader, self.model, max(self.starts, default=FIRST_MODULE) + MODULE_REGISTERS)
        if isinstance(block, Fault):
            return block
        if is_all_ones(block.data[4:]):
            return {}
        # An input that is idle or absent has no number. One that has a number but no exponent is unknown.
        active = [start for start in self.starts if block.number(start + MODULE_POWER, "uint16")]
        powers = [Register(start + MODULE_POWER, times_ten_to=POWER_EXPONENT).decode(block) for start in active]
        counters = [Register(start + MODULE_ENERGY, "uint32", times_ten_to=ENERGY_EXPONENT) for start in self.starts]
        values = {}
        if None not in powers:
            values["power_w"] = math.fsum(filter(None, powers))
        if energy_wh := math.fsum(counter.decode(block) or 0 for counter in counters):
            values[ENERGY] = energy_wh
        return values


@dataclass(frozen=True)
class BatteryBlocks:
    """SolarEdge's DC power is the strings' less what charges the batteries, whose blocks lie outside the chain."""

    blocks: Mapping[int, int]  # by the battery's number

    @property
    def note(self) -> str:
        return "a battery, so PV power from DC and battery power"

    def read_pv(self, reader: ChainReader, inverter: InverterFrame) -> Dialogue[dict[str, float] | Fault]:
        if inverter.dc_power_w is None:
            return {}
        power_w = inverter.dc_power_w
        for block in self.blocks.values():
            data = yield from reader.client.read(HOLDING, block + BATTERY_POWER, 2)
            if isinstance(data, Fault):
                return data
            power_w += _charging_w(data)
        return {"power_w": max(power_w, 0.0)}


def find_hybrid(
    reader: ChainReader, chain: Sequence[SunSpecModel], maker: str, known: Hybrid | None
) -> Dialogue[Hybrid | None]:
    """A battery that is `known` is not forgotten: it may only be asleep."""
    if maker.lower().startswith("solaredge"):
        found = yield from _find_battery_blocks(reader)
        blocks = {**known.blocks, **found} if isinstance(known, BatteryBlocks) else found
        return BatteryBlocks(blocks) if blocks else None
    for model in chain:
        if model.id == MODULES_MODEL_ID:
            return (yield from _find_labelled_modules(reader, model)) or known
    return known


def lists_storage(reader: ChainReader, chain: Sequence[SunSpecModel]) -> Dialogue[bool]:
    """Whether one of the models describes a store that has a rating."""
    for model in chain:
        if model.id in STORAGE_RATINGS:
            rating = yield from reader.client.read(HOLDING, model.address + STORAGE_RATINGS[model.id], 1)
            if isinstance(rating, bytes) and RegisterBlock(0, rating).number(0, "uint16"):
                return True
    return False


def _find_battery_blocks(reader: ChainReader) -> Dialogue[dict[int, int]]:
    """A battery shows by its rating, or by its power: some have been rated at 0 Wh."""
    blocks = {}
    for number, places in enumerate(SOLAREDGE_BLOCKS):
        for block in places:
            power = yield from reader.read_if_present(block + BATTERY_POWER, 2)
            if not is_refusal(power):
                break
        if isinstance(power, bytes):
            rated_wh = yield from reader.read_if_present(block + RATED_ENERGY, 2)
            if _charging_w(power) or (isinstance(rated_wh, bytes) and _solaredge_float(rated_wh) > 0):
                blocks[number] = block
        elif not is_refusal(power):  # each further try would cost as many timeouts
            break
    return blocks


def _charging_w(data: bytes) -> float:
    power_w = _solaredge_float(data)
    return 0.0 if abs(power_w) == SLEEPING_LG_BATTERY_W else power_w


def _solaredge_float(data: bytes) -> float:
    return RegisterBlock(0, data).number(0, "float32", low_first=True) or 0.0


def _find_labelled_modules(reader: ChainReader, model: SunSpecModel) -> Dialogue[LabelledModules | None]:
    starts = range(FIRST_MODULE, model.length + 2, MODULE_REGISTERS)[:MAX_MODULES]
    if not starts:
        return None
    block = yield from _read_modules(reader, model, starts[-1] + MODULE_REGISTERS)
    if isinstance(block, Fault):
        if is_refusal(block):
            return None
        raise DiscoveryError(block)
    if is_all_ones(block.data[4:]) or not any(block.data[4:]):  # it is starting up
        reader.is_sure = False
    module_count = int(block.number(MODULE_COUNT, "uint16") or MAX_MODULES)
    labels = {start: block.text(start + LABEL, LABEL_REGISTERS) for start in starts[:module_count]}
    trackers = [
        start for start, label in labels.items() if not label.replace(" ", "").lower().startswith(BATTERY_LABELS)
    ]
    return LabelledModules(model, tuple(trackers)) if len(trackers) < len(labels) else None


def _read_modules(reader: ChainReader, model: SunSpecModel, end: int) -> Dialogue[RegisterBlock | Fault]:
    """Read model 160 up to the address `end`. If that takes several requests, the exponents must not have changed."""
    end = min(end, model.length + 2)
    first_count = FIRST_MODULE + MODULES_PER_READ * MODULE_REGISTERS
    block = yield from reader.read_model(model, min(end, first_count))
    if isinstance(block, Fault) or end <= first_count:
        return block
    data = block.data
    for start in range(first_count, end, MODULES_PER_READ * MODULE_REGISTERS):
        count = min(end - start, MODULES_PER_READ * MODULE_REGISTERS)
        more = yield from reader.client.read(HOLDING, model.address + start, count)
        if isinstance(more, Fault):
            return more
        data += more
    exponents = yield from reader.read_model(model, ENERGY_EXPONENT + 1)
    if isinstance(exponents, Fault):
        return exponents
    if not data.startswith(exponents.data):
        return Fault("flagged", "the exponents of model 160 changed while it was being read")
    return RegisterBlock(0, data)
