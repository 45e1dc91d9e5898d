"""Decide whether to trust an update. Every such decision is made here, and nothing here does I/O.

The rules, in order, each with the reason that a refusal gives:

1. It is no larger than a model file and its header: `too_large`.
2. The config lists a key: `no_trusted_keys`.
3. It is framed as `signed_payload` does it: `unsigned`.
4. It names a listed key: `untrusted_key`. That key signed these very bytes: `bad_signature`.
5. Only now is it parsed: `damaged`. Its format is one that this version reads: `wrong_version`.
6. It is for this site: `wrong_site`.
7. Its sequence number is above the last one: `replayed`. But not absurdly far above: `sequence_too_high`.
8. Its model passes all that a local file must: `wrong_site`, `wrong_version`, `bad_inputs`, `bad_test_vectors` and
   `damaged`. It forecasts power: `wrong_kind`.
"""

import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import InputError, excerpt
from sunahead.base.nesting import parse_json
from sunahead.base.records import encode_json
from sunahead.base.site import Site
from sunahead.models import model_file
from sunahead.models.envelope import ModelError
from sunahead.models.model import Model
from sunahead.mqtt.message import OversizedPayload, sent_size

FORMAT = "sunahead-update"
VERSION = 1
MAX_BYTES = model_file.MAX_BYTES + 1024
# Room for a first number that is a Unix time. There is no highest number, so a later update can always go higher.
MAX_SEQUENCE_STEP = 2**32
KEY_PREFIX = "ed25519:"

_KEY = f"{KEY_PREFIX}[0-9a-f]{{64}}"
# It is JSON, but with one spelling, so that the signed bytes can be cut out without a parser.
_FRAME = re.compile(
    rf'\{{"key":"(?P<key>{_KEY})","signature":"(?P<signature>[0-9a-f]{{128}})","signed":(?P<signed>.*)\}}'.encode(),
    re.DOTALL,
)
_MODEL_FOLLOWS = b',"model":'


class RefusalError(Exception):
    """An update is not taken. `reason` is a name for programs, and `detail` a sentence for people."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason
        self.detail = detail


@dataclass(frozen=True)
class Install:
    """A trusted order to install a model. `text` is its file."""

    sequence: int
    model: Model
    text: str


@dataclass(frozen=True)
class RollBack:
    """A trusted order to take a model out. It names that model, so that it cannot hit another if it arrives late."""

    sequence: int
    model_id: str


def is_public_key(text: str) -> bool:
    return re.fullmatch(_KEY, text) is not None


def bytes_to_sign(site_id: str, sequence: int, *, model_text: str | None = None, roll_back: str | None = None) -> bytes:
    """The bytes to sign."""
    header = {"format": FORMAT, "version": VERSION, "site": site_id, "sequence": sequence}
    if roll_back:
        header["roll_back"] = roll_back
    if model_text is None:
        return encode_json(header)
    return encode_json(header).removesuffix(b"}") + _MODEL_FOLLOWS + model_text.encode() + b"}"


def signed_payload(key: str, signature: bytes, signed: bytes) -> bytes:
    """The payload for `model/set`."""
    return b'{"key":"%s","signature":"%s","signed":%s}' % (key.encode(), signature.hex().encode(), signed)


def digest(payload: bytes) -> str:
    """The name by which `model/state` refers to an update."""
    sha256 = payload.sha256 if isinstance(payload, OversizedPayload) else hashlib.sha256(payload).hexdigest()
    return sha256[:32]


def verify(payload: bytes, keys: Collection[str], site: Site, last_sequence: int) -> Install | RollBack:
    """The order in a payload of `model/set`, if it passes every rule. Otherwise raises RefusalError."""
    head, has_model, rest = _authenticate(payload, keys).partition(_MODEL_FOLLOWS)
    try:
        header = CheckedMapping(parse_json(head + b"}" if has_model else head), "the update")
        sequence = _check_header(header, site, last_sequence)
        if not has_model:
            return RollBack(sequence, header.text("roll_back"))
        text = rest.removesuffix(b"}").decode()
        model = model_file.parse(text, site, "the model")
    except ModelError as error:
        raise RefusalError(error.reason, str(error)) from None
    except (InputError, ValueError, ArithmeticError, LookupError, TypeError) as error:
        raise RefusalError("damaged", f"it is signed, but cannot be read ({error})") from None
    if not isinstance(model, Model):
        raise RefusalError("wrong_kind", "it estimates daily radiation; install it on site, as [model] radiation_path")
    return Install(sequence, model, text)


def _authenticate(payload: bytes, keys: Collection[str]) -> bytes:
    if sent_size(payload) > MAX_BYTES:
        raise RefusalError("too_large", f"it has {sent_size(payload):,} bytes, and the limit is {MAX_BYTES:,}")
    if not keys:
        raise RefusalError("no_trusted_keys", "add the public key to [model] trusted_keys on site, and reload")
    parts = _FRAME.fullmatch(payload)
    if not parts:
        raise RefusalError("unsigned", "it carries no signature; send models with sunahead-trainer push")
    key = parts["key"].decode()
    if key not in keys:
        raise RefusalError("untrusted_key", f"{key} is not among [model] trusted_keys on site")

    from nacl.exceptions import CryptoError  # a site that is never pushed to does not pay for its memory
    from nacl.signing import VerifyKey

    signature = bytes.fromhex(parts["signature"].decode())
    try:
        return VerifyKey(bytes.fromhex(key.removeprefix(KEY_PREFIX))).verify(parts["signed"], signature)
    except CryptoError:
        raise RefusalError("bad_signature", "it was changed after it was signed, or is forged") from None


def _check_header(header: CheckedMapping, site: Site, last_sequence: int) -> int:
    if header.text("format") != FORMAT or header.values.get("version") != VERSION:
        raise RefusalError("wrong_version", f"this agent reads version {VERSION} of {FORMAT}; upgrade it")
    name = header.text("site")
    if name != site.id:
        raise RefusalError("wrong_site", f'it was signed for {excerpt(name)}, not "{site.id}"')
    sequence = header.values.get("sequence")
    if type(sequence) is not int:
        header.fail("sequence must be a whole number")
    if sequence <= last_sequence:
        raise RefusalError("replayed", f"its sequence {excerpt(sequence)} is not above {last_sequence}; push it anew")
    if sequence > last_sequence + MAX_SEQUENCE_STEP:
        raise RefusalError("sequence_too_high", f"its sequence is over {MAX_SEQUENCE_STEP:,} above {last_sequence}")
    return sequence
