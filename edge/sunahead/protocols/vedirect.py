"""The `vedirect` protocol: the text blocks that a Victron solar charger sends unasked."""

import re
from dataclasses import dataclass

from sunahead.base.quantities import CURTAILED
from sunahead.protocols.contract import ENERGY, Event, Fault, Sample, StreamedProtocol, excerpt_bytes

MAX_BLOCK_BYTES = 1024
CHECKSUM_LABEL = b"\r\nChecksum\t"
# Each measure's label and scale.
FIELDS = {"power_w": ("PPV", 1.0), ENERGY: ("H19", 10.0)}
CHARGER_STATES = {"0": "off", "2": "in fault", "3": "bulk", "4": "absorption", "5": "float", "7": "equalising"}

_HEX_DIGITS = frozenset(b"0123456789ABCDEFabcdef")
# An inserted NUL leaves the checksum right, so each field's form is checked too.
_FIELD = re.compile(rb"([\w#]{1,9})\t([ -~]{0,33})")


@dataclass(frozen=True)
class VeDirectProtocol(StreamedProtocol):
    """A Victron solar charger."""

    BAUD = 19200

    @property
    def measures(self) -> tuple[str, ...]:
        return *FIELDS, CURTAILED

    def parser(self) -> "VeDirectParser":
        return VeDirectParser()


class VeDirectParser:
    """Parses text blocks, and skips the HEX frames that may interrupt them."""

    def __init__(self) -> None:
        self._block = bytearray()
        self._in_hex_frame = False
        self._is_charger = False

    def feed(self, data: bytes) -> list[Event]:
        return [block if isinstance(block, Fault) else self._decode(block) for block in self.blocks(data)]

    def blocks(self, data: bytes) -> list[dict[str, str] | Fault]:
        """The fields, by label, of each block that `data` completes."""
        blocks: list[dict[str, str] | Fault] = []
        for byte in data:
            if self._block.endswith(CHECKSUM_LABEL):  # the checksum can be any byte, a colon included
                blocks.append(_split_fields(bytes(self._block), byte))
                self._block.clear()
            elif byte == ord(":") or (self._in_hex_frame and byte in _HEX_DIGITS):
                self._in_hex_frame = True
            elif self._in_hex_frame and byte == ord("\n"):
                self._in_hex_frame = False
            else:
                self._in_hex_frame = False
                self._block.append(byte)
                if len(self._block) > MAX_BLOCK_BYTES:
                    noise = excerpt_bytes(bytes(self._block))
                    blocks.append(Fault("bad_frame", f"{noise} is not VE.Direct; check the baud and protocol"))
                    del self._block[: MAX_BLOCK_BYTES // 2]
        return blocks

    def discard_unfinished(self) -> None:
        self._block.clear()
        self._in_hex_frame = False

    def request(self) -> bytes:
        return b""

    def _decode(self, fields: dict[str, str]) -> Event:
        # Some chargers spread their fields over two blocks, so one without PPV is no fault.
        self._is_charger |= any(label in fields for label, _ in FIELDS.values())
        if not self._is_charger:
            return Fault("no_fields", "its blocks have no PPV; this is a battery monitor or inverter, not a charger")
        values = {}
        for measure, (label, scale) in FIELDS.items():
            if fields.get(label, "").isdigit():
                values[measure] = int(fields[label]) * scale
        state = CHARGER_STATES.get(fields.get("CS", ""), "")
        if "power_w" in values:
            # Old firmware has no MPPT field, but absorption and float also curtail the panel.
            is_curtailed = fields["MPPT"] == "1" if "MPPT" in fields else state in ("absorption", "float")
            values[CURTAILED] = float(is_curtailed)
        return Sample(values, state)


def _split_fields(data: bytes, checksum: int) -> dict[str, str] | Fault:
    # A charger's block begins with PID, which tells it from the remains of a broken one.
    block = data[max(data.find(b"\r\n"), data.rfind(b"\r\nPID\t")) :]
    if (sum(block) + checksum) % 256:
        return Fault("bad_checksum", "a block fails its checksum; once at the start is usual, or else check the cable")
    matches = [_FIELD.fullmatch(line) for line in block.split(b"\r\n")[1:-1]]
    fields = {match[1].decode(): match[2].decode() for match in matches if match}
    if len(fields) != len(matches):
        return Fault("bad_frame", f"{excerpt_bytes(block)} has a damaged or repeated field; check the cable")
    return fields
