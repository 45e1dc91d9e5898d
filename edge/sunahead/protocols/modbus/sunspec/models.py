"""The registers of SunSpec's inverter and weather models. Addresses count from a model's id."""

from collections.abc import Mapping
from dataclasses import dataclass

from sunahead.protocols.contract import ENERGY
from sunahead.protocols.modbus.registers import Register, RegisterBlock, is_all_ones
from sunahead.protocols.modbus.sunspec.chain import SunSpecModel

STATES = ("off", "sleeping", "starting", "producing", "throttled", "shutting down", "in fault", "on standby")
RESTING_STATES = ("off", "sleeping", "on standby")


@dataclass(frozen=True)
class InverterFrame:
    """What an inverter model holds at one moment. `values` are its AC power and its counter."""

    values: dict[str, float]
    state: str | None = None
    dc_power_w: float | None = None


@dataclass(frozen=True)
class InverterLayout:
    """Where an inverter model keeps its numbers. `state` gives a position in STATES."""

    power: Register
    energy: Register
    state: Register
    dc_power: Register | None = None

    @property
    def read_count(self) -> int:
        return max(register.span.stop for register in (self.power, self.energy, self.state))

    def decode(self, block: RegisterBlock) -> InverterFrame:
        power_w = self.power.decode(block)
        energy_wh = self.energy.decode(block) or None  # a counter says "not implemented" with 0
        dc_power_w = self.dc_power.decode(block) if self.dc_power else None
        code = self.state.decode(block)
        state = STATES[int(code)] if code is not None and 0 <= code < len(STATES) else None

        # A Fronius Datamanager that has lost touch with its inverter sends zeros, but for the state "in fault".
        is_null_frame = state == "in fault" and not power_w and not energy_wh
        body = block.data[4:]
        if is_null_frame or is_all_ones(body) or not any(body):
            return InverterFrame({})
        # A sleeping SMA has neither a power nor a state, but its counter is sound.
        if state in RESTING_STATES or (state is None and power_w is None and energy_wh):
            power_w = power_w or 0.0
            dc_power_w = dc_power_w or 0.0
        numbers = {"power_w": power_w, ENERGY: energy_wh}
        return InverterFrame(
            {name: number for name, number in numbers.items() if number is not None}, state, dc_power_w
        )


_INTEGER_INVERTER = InverterLayout(
    power=Register(14, "int16", times_ten_to=15),
    energy=Register(24, "uint32", times_ten_to=26),
    state=Register(38, offset=-1),
    dc_power=Register(31, "int16", times_ten_to=32),
)
_FLOAT_INVERTER = InverterLayout(
    power=Register(22, "float32"),
    energy=Register(32, "float32"),
    state=Register(48, offset=-1),
    dc_power=Register(38, "float32"),
)
# In each table, where a device has two models that give the same measure, the earlier one here is used.
INVERTERS = {
    **dict.fromkeys((101, 102, 103), _INTEGER_INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    701: InverterLayout(Register(10, "int16", times_ten_to=116), Register(19, "uint64", times_ten_to=120), Register(4)),
}
WEATHER_REGISTERS: dict[int, Mapping[str, Register]] = {
    302: {"ghi_wm2": Register(2), "poa_wm2": Register(3)},
    303: {"temp_module_c": Register(2, "int16", 0.1)},
    307: {
        "temp_air_c": Register(2, "int16", 0.1),
        "humidity_pct": Register(3, "int16"),
        "pressure_hpa": Register(4, "int16"),
        "wind_speed_ms": Register(5, "int16"),
        "wind_direction_deg": Register(6, "int16"),
    },
    308: {
        "ghi_wm2": Register(2),
        "temp_module_c": Register(3, "int16", 0.1),
        "temp_air_c": Register(4, "int16", 0.1),
        "wind_speed_ms": Register(5),
    },
}
# These models repeat their registers for each sensor. The first sensor that has a value is used.
REGISTERS_PER_SENSOR = {302: 5, 303: 1}
MAX_SENSORS = 16


def weather_read_count(model: SunSpecModel) -> int:
    first_sensor_end = max(register.span.stop for register in WEATHER_REGISTERS[model.id].values())
    return first_sensor_end + max(_sensor_offsets(model), default=0)


def decode_weather(model: SunSpecModel, block: RegisterBlock) -> dict[str, float]:
    values: dict[str, float] = {}
    if is_all_ones(block.data[4:]):
        return values
    for offset in reversed(_sensor_offsets(model)):
        for measure, register in WEATHER_REGISTERS[model.id].items():
            value = register.decode(RegisterBlock(-offset, block.data))
            if value is not None:
                values[measure] = value
    return values


def _sensor_offsets(model: SunSpecModel) -> range:
    """How far each sensor's registers are from the first's."""
    stride = REGISTERS_PER_SENSOR.get(model.id)
    return range(0, model.length, stride)[:MAX_SENSORS] if stride else range(1)
