import hashlib
import io
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.mqtt.screen import PIECE_BYTES, PacketScreen
from support.brokers import publish_packet

LIMIT = 2000
PING_ANSWER = b"\xd0\0"


def screened(stream, version_5=True, piece_bytes=PIECE_BYTES):
    """What is passed on, what stood for each dropped payload, and the largest read from the socket."""
    screen = PacketScreen(version_5, lambda topic, size: size <= LIMIT or topic == "roomy")
    source, passed, stand_ins, reads = io.BytesIO(stream), b"", {}, []

    def receive(size):
        reads.append(size)
        return source.read(min(size, piece_bytes))

    while True:
        with suppress(BlockingIOError):
            if not (data := screen.read(2**28, receive)):
                return passed, [(each.size, each.sha256) for each in stand_ins.values()], max(reads)
            passed += data
            if screen.oversized:
                stand_ins[id(screen.oversized)] = screen.oversized


@given(
    messages=st.lists(
        st.tuples(st.sampled_from(["t", "roomy"]), st.sampled_from([0, 127, 1020, LIMIT, LIMIT + 1, 17_000])),
        max_size=4,
    ),
    qos=st.integers(0, 1),
    version_5=st.booleans(),
    piece_bytes=st.sampled_from([3, 700, PIECE_BYTES]),
)
def test_only_payloads_over_their_limit_are_taken_out(messages, qos, version_5, piece_bytes):
    properties = b"" if version_5 else None
    sent, expected, dropped = b"", b"", []
    for topic, size in messages:
        payload = b"x" * size
        is_kept = size <= LIMIT or topic == "roomy"
        sent += publish_packet(topic, payload, qos, properties) + PING_ANSWER
        expected += publish_packet(topic, payload if is_kept else b"", qos, properties) + PING_ANSWER
        dropped += [] if is_kept else [(size, hashlib.sha256(payload).hexdigest())]
    assert screened(sent, version_5, piece_bytes)[:2] == (expected, dropped)


def test_large_properties_and_payloads_are_read_in_pieces():
    user_properties = b"\x26\0\1a\0\1b" * 100_000
    stream = publish_packet("t", b"1", 1, user_properties) + publish_packet("t", bytes(3_000_000), 1, b"")
    passed, _, largest_read = screened(stream)
    assert passed == publish_packet("t", b"1", 1, b"") + publish_packet("t", b"", 1, b"")
    assert largest_read == PIECE_BYTES


@pytest.mark.parametrize(
    ("stream", "problem"),
    [
        (b"\x20\xff\xff\xff\x7f", "too large for its type"),
        (b"\x30\xff\xff\xff\xff", "no end"),
        (b"\x30\x80\x10\xff\xff" + bytes(70_000), "shorter than its header"),
    ],
    ids=["large", "endless", "short"],
)
def test_what_is_not_mqtt_ends_the_connection(stream, problem):
    with pytest.raises(ConnectionError, match=problem):
        screened(stream)
