"""The `sunspec` protocol: find out what a device is, and read its inverter and weather models."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from sunahead.base.checked import CheckedMapping
from sunahead.base.quantities import CURTAILED, QUANTITIES
from sunahead.protocols.contract import ENERGY, Dialogue, Fault, Sample
from sunahead.protocols.modbus.client import ExceptionReply, ModbusClient, is_refusal
from sunahead.protocols.modbus.sunspec.chain import ChainReader, DiscoveryError, ModelGone, SunSpecModel
from sunahead.protocols.modbus.sunspec.hybrids import Hybrid, find_hybrid, lists_storage
from sunahead.protocols.modbus.sunspec.models import INVERTERS, WEATHER_REGISTERS, decode_weather, weather_read_count
from sunahead.protocols.modbus.unit import UNIT_KEYS, ModbusUnit, UnitProtocol

INVERTER_MEASURES = ("power_w", ENERGY, CURTAILED)
# The common model holds the names of the maker and the device. Addresses count from its id.
COMMON_MODEL_ID = 1
MAKER, DEVICE = 2, 18
NAME_REGISTERS = 16
FAILURES_BEFORE_DISCOVERY = 3
# Some inverters hide models after dark and show them again at dawn, without ever failing a request.
POLLS_BETWEEN_DISCOVERIES = 360
# A discovery that had to guess may have missed a battery. It is repeated after this many polls, and then twice as many.
POLLS_AFTER_GUESS = 3
AC_WITH_BATTERY = (
    "it lists a battery, which passes for the sun in this AC power; use a hybrid profile or an MQTT source"
)


@dataclass(frozen=True)
class SunSpecProtocol(UnitProtocol):
    """A Modbus unit that describes its own registers."""

    KEYS = UNIT_KEYS

    @classmethod
    def from_config(cls, table: CheckedMapping) -> Self:
        return cls(ModbusUnit.from_config(table))

    @property
    def measures(self) -> tuple[str, ...]:
        return INVERTER_MEASURES

    @property
    def discoverable(self) -> tuple[str, ...]:
        return tuple(name for name in QUANTITIES if name != "power_w")

    def poller(self, wanted: Collection[str]) -> "SunSpecPoller":
        return SunSpecPoller(self.unit, wanted)


class SunSpecPoller:
    """Reads a unit's models. It discovers them at first, after an outage, and again from time to time."""

    def __init__(self, unit: ModbusUnit, wanted: Collection[str]) -> None:
        self._reader = ChainReader(ModbusClient(unit))
        self._wanted = set(wanted)
        self._models: list[SunSpecModel] = []
        self._hybrid: Hybrid | None = None
        self._device_name = ""
        self._failures = 0
        self._polls = 0
        self._polls_to_trust = POLLS_BETWEEN_DISCOVERIES
        self._guesses = 0

    def poll(self) -> Dialogue[None]:
        if not self._models or self._polls >= self._polls_to_trust:
            self._polls = 0
            self._failures = 0
            try:
                self._models = yield from self._discover()
            except DiscoveryError as error:
                self._models = []
                yield error.fault
            else:
                self._plan_next_discovery()
        self._polls += 1
        samples: dict[int, Sample] = {}
        for model in self._models:
            result = yield from (self._read_inverter(model) if model.id in INVERTERS else self._read_weather(model))
            if isinstance(result, Sample):
                samples[model.address] = result
                continue
            yield result
            self._failures += FAILURES_BEFORE_DISCOVERY if isinstance(result, ModelGone) else 1
            if not isinstance(result, ExceptionReply):
                break
        if samples:
            yield self._join(samples)
        if len(samples) == len(self._models):
            self._failures = 0
        if self._failures >= FAILURES_BEFORE_DISCOVERY:
            self._models = []

    def _plan_next_discovery(self) -> None:
        self._reader.forget_hang_ups()
        if self._reader.is_sure:
            self._polls_to_trust = POLLS_BETWEEN_DISCOVERIES
        else:
            self._polls_to_trust = min(POLLS_AFTER_GUESS * 2**self._guesses, POLLS_BETWEEN_DISCOVERIES)
            self._guesses += self._polls_to_trust < POLLS_BETWEEN_DISCOVERIES

    def _join(self, samples: dict[int, Sample]) -> Sample:
        """One sample from those of the models at these addresses. The first model to give a measure counts."""
        values = {name: value for sample in reversed(samples.values()) for name, value in sample.values.items()}
        ids = " + ".join(str(model.id) for model in self._models if model.address in samples)
        battery = self._hybrid.note if self._hybrid else ""
        notes = [self._device_name, battery, f"model {ids}", *(sample.note for sample in samples.values())]
        missing = tuple(name for sample in samples.values() for name in sample.missing)
        return Sample(values, ", ".join(filter(None, notes)), missing)

    def _read_inverter(self, model: SunSpecModel) -> Dialogue[Sample | Fault]:
        layout = INVERTERS[model.id]
        block = yield from self._reader.read_model(model, layout.read_count)
        if isinstance(block, Fault):
            return block
        frame = layout.decode(block)
        if not frame.values and self._polls == 1:  # so it was as empty while it was explored
            self._polls_to_trust = 1
        values = dict(frame.values)
        if self._hybrid and values:
            pv_values = yield from self._hybrid.read_pv(self._reader, frame)
            if isinstance(pv_values, Fault):
                return pv_values
            values = pv_values
            if ENERGY in self._wanted and ENERGY not in values:
                yield Fault("no_fields", "it has a battery, and no counter of PV energy alone; remove power_from")
        if "power_w" in values:
            values[CURTAILED] = float(frame.state == "throttled")
        return Sample(values, frame.state or "", tuple(name for name in ("power_w", ENERGY) if name not in values))

    def _read_weather(self, model: SunSpecModel) -> Dialogue[Sample | Fault]:
        block = yield from self._reader.read_model(model, weather_read_count(model))
        return block if isinstance(block, Fault) else Sample(decode_weather(model, block))

    def _discover(self) -> Dialogue[list[SunSpecModel]]:
        """Choose the models that give a wanted measure, among the first inverter model and the weather models."""
        chain = yield from self._reader.find_models()
        maker = yield from self._read_names(chain)
        weather = [model for model_id in WEATHER_REGISTERS for model in chain if model.id == model_id]
        weather = [model for model in weather if self._wanted & WEATHER_REGISTERS[model.id].keys()]
        if self._wanted.isdisjoint(INVERTER_MEASURES):
            if not weather:
                wanted = ", ".join(sorted(self._wanted))
                yield Fault("no_model", f"none of its models gives {wanted}; check quantities")
            return weather

        inverters = [model for model_id in INVERTERS for model in chain if model.id == model_id]
        if not inverters:
            ids = ", ".join(str(model.id) for model in chain) or "none"
            remedy = "if it is a weather station, list what it gives in quantities = [...]"
            yield Fault("no_model", f"there is no inverter among its models ({ids}); {remedy}")
            return weather
        self._hybrid = yield from find_hybrid(self._reader, chain, maker, self._hybrid)
        if not self._hybrid and (yield from lists_storage(self._reader, chain)):
            yield Fault("battery_in_power", AC_WITH_BATTERY)
        return [inverters[0], *weather]

    def _read_names(self, chain: list[SunSpecModel]) -> Dialogue[str]:
        """Note the device's name, and return its maker's."""
        if not chain or chain[0].id != COMMON_MODEL_ID:
            return ""
        block = yield from self._reader.read_model(chain[0], DEVICE + NAME_REGISTERS)
        if isinstance(block, Fault):
            if is_refusal(block):
                return ""
            raise DiscoveryError(block)
        maker = block.text(MAKER, NAME_REGISTERS)
        self._device_name = f"{maker} {block.text(DEVICE, NAME_REGISTERS)}".strip()
        return maker
