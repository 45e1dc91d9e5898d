"""Find a device's chain of SunSpec models.

A model is a standard block of registers. It starts with a header of two: its id, and the length of the rest.
"""

import struct
from collections import Counter
from dataclasses import dataclass

from sunahead.protocols.contract import Dialogue, Fault
from sunahead.protocols.modbus.client import PASSING_EXCEPTIONS, ExceptionReply, ModbusClient, is_refusal
from sunahead.protocols.modbus.registers import MAX_ADDRESS, RegisterBlock
from sunahead.protocols.modbus.unit import HOLDING

BASE_ADDRESSES = (40000, 0, 50000)
MARKER = b"SunS"
MAX_MODELS = 64
MAX_HANG_UPS = 2


@dataclass(frozen=True)
class SunSpecModel:
    """One model in a device's chain."""

    id: int
    address: int
    length: int


@dataclass(frozen=True)
class ModelGone(Fault):
    """The fault of a model that is no longer where it was found."""


class DiscoveryError(Exception):
    """The device could not be explored this time. Going on with a part of it could mean reading the wrong power."""

    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class ChainReader:
    """Explores one unit, and reads its models. `is_sure` is false once the latest exploration has had to guess."""

    def __init__(self, client: ModbusClient) -> None:
        self.client = client
        self._bases = list(BASE_ADDRESSES)
        self._base_is_known = False
        self._hang_ups: Counter[int] = Counter()  # by address
        self.is_sure = True

    def find_models(self) -> Dialogue[list[SunSpecModel]]:
        """Read each model's header. A chain ends in 0xFFFF, in 0, in an exception or in silence, by maker."""
        self.is_sure = True
        address = (yield from self._find_base()) + 2
        chain: list[SunSpecModel] = []
        while len(chain) < MAX_MODELS and address < MAX_ADDRESS:
            header = yield from self.read_if_present(address, 2)
            if not isinstance(header, bytes):
                break
            model_id, length = struct.unpack(">HH", header)
            if model_id in (0, 0xFFFF) or address + 1 + length > MAX_ADDRESS:
                break
            chain.append(SunSpecModel(model_id, address, length))
            address += 2 + length
        return chain

    def read_if_present(self, address: int, count: int) -> Dialogue[bytes | Fault]:
        """Read registers that the device may not have. A fault means that it has not.

        Some devices ignore an unknown address, call it a failure, or hang up. That is believed for now if it happens
        twice, with a good reply in between.
        """
        if self._hang_ups[address] >= MAX_HANG_UPS:
            self.is_sure = False
            return Fault("no_reply", f"it hangs up when asked for register {address}")
        self._hang_ups[address] += 1  # counted first, because a read that breaks the connection never returns
        result = yield from self.client.read(HOLDING, address, count)
        del self._hang_ups[address]
        if isinstance(result, bytes) or is_refusal(result):
            return result
        marker = yield from self.client.read(HOLDING, self._bases[0], 2)
        if isinstance(marker, Fault):
            raise DiscoveryError(result)
        result = yield from self.client.read(HOLDING, address, count)
        if isinstance(result, ExceptionReply) and result.code in PASSING_EXCEPTIONS:
            raise DiscoveryError(result)
        self.is_sure &= isinstance(result, bytes) or is_refusal(result)
        return result

    def forget_hang_ups(self) -> None:
        self._hang_ups.clear()

    def read_model(self, model: SunSpecModel, count: int) -> Dialogue[RegisterBlock | Fault]:
        """Read up to `count` registers from a model's id, which shows whether the model is still there."""
        data = yield from self.client.read(HOLDING, model.address, min(count, model.length + 2))
        if isinstance(data, Fault):
            return data
        if data[:4] != struct.pack(">HH", model.id, model.length):
            return ModelGone("no_model", f"model {model.id} has gone from {model.address}, as after a restart")
        return RegisterBlock(0, data)

    def _find_base(self) -> Dialogue[int]:
        for base in list(self._bases):
            marker = yield from self.client.read(HOLDING, base, 2)
            if marker == MARKER:
                self._bases.sort(key=lambda address: address != base)  # try this one first next time
                self._base_is_known = True
                return base
            if isinstance(marker, Fault) and not is_refusal(marker):
                # Some devices ignore an unknown address. Trying one base a poll limits the cost of a unit that is off.
                if not self._base_is_known and not isinstance(marker, ExceptionReply):
                    self._bases.append(self._bases.pop(0))
                raise DiscoveryError(marker)
        remedy = "switch SunSpec on, or check the unit"
        raise DiscoveryError(Fault("no_model", f'there is no "SunS" at 40000, 0 or 50000; {remedy}'))
