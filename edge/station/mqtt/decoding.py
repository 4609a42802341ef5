"""Checking what arrives over MQTT. Nothing on a topic is trusted."""

import json
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from edge.config.settings import check_name
from edge.station.state.key import Key
from edge.ward.messages import KINDS, Backfill, Message, Vitals

MAX_BYTES, MAX_BACKFILL_BYTES = 32 << 10, 4 << 20
_MAX_BACKFILL_MESSAGES = 10_000


class Envelope(NamedTuple):
    key: Key
    kind: str
    messages: list[Message]  # One, but for backfill.
    junk: int = 0  # Of a backfill's messages, those that were left out.


def decode(topic: str, payload: bytes) -> Envelope:
    """Raises ValueError for junk."""
    key, ward, bed, kind = _levels(topic)
    if len(payload) > (MAX_BACKFILL_BYTES if kind == "backfill" else MAX_BYTES):
        raise ValueError("too large")
    if kind != "backfill" and kind not in KINDS:
        raise ValueError("unknown topic")
    messages, junk = (
        _backfill(payload) if kind == "backfill" else ([KINDS[kind].model_validate_json(payload)], 0)
    )
    # The broker's access rules vouch for the topic alone.
    if any((each.ward, each.bed) != (ward, bed) for each in messages):
        raise ValueError("it names another bed")
    return Envelope(key, kind, messages, junk)


@lru_cache(maxsize=8192)
def _levels(topic: str) -> tuple[Key, str, str, str]:
    _, ward, bed, kind = topic.split("/")
    return (check_name(ward), check_name(bed)), ward, bed, kind


def _backfill(payload: bytes) -> tuple[list[Message], int]:
    """One damaged reading must not cost the rest of its batch."""
    with suppress(ValueError):
        return [*Backfill.validate_json(payload)], 0
    try:
        items = json.loads(payload)
    except RecursionError:
        raise ValueError("nested too deeply") from None
    messages: list[Message] = []
    for item in items[:_MAX_BACKFILL_MESSAGES] if isinstance(items, list) else ():
        with suppress(ValueError):
            messages.append(Vitals.model_validate(item))
    if not messages:
        raise ValueError("no readings")
    return messages, len(items) - len(messages)
