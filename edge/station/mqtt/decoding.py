"""Checking what arrives over MQTT. Nothing on a topic is trusted."""

from dataclasses import dataclass

from edge.config.settings import check_name
from edge.station.state.key import Key
from edge.ward.messages import KINDS, Backfill, Message

LARGEST_BYTES, LARGEST_BACKFILL_BYTES = 32 << 10, 4 << 20


@dataclass(frozen=True)
class Envelope:
    key: Key
    kind: str
    messages: list[Message]  # One, but for backfill.


def decode(topic: str, payload: bytes) -> Envelope:
    """Raises ValueError for junk."""
    _, ward, bed, kind = topic.split("/")
    key = check_name(ward), check_name(bed)
    if len(payload) > (LARGEST_BACKFILL_BYTES if kind == "backfill" else LARGEST_BYTES):
        raise ValueError("too large")
    if kind != "backfill" and kind not in KINDS:
        raise ValueError("unknown topic")
    messages: list[Message] = (
        [*Backfill.validate_json(payload)]
        if kind == "backfill"
        else [KINDS[kind].model_validate_json(payload)]
    )
    # The broker's access rules vouch for the topic alone.
    if any((each.ward, each.bed) != (ward, bed) for each in messages):
        raise ValueError("it names another bed")
    return Envelope(key, kind, messages)
