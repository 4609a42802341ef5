"""What a box is publishing now, for the installer: alarm, fine, blind, silent or unknown.

It asks the broker, with the box's own login, so it works beside any release. With a number of seconds, it waits
that long for a box that measures.
"""

import json
import logging
import secrets
import sys
import threading
from pathlib import Path

from edge.config.loading import load_settings
from edge.vitals.alarms import TECHNICAL
from edge.ward.access import Access
from edge.ward.messages import topic
from edge.ward.subscriber import Subscriber

_BLIND = {"camera_lost", "camera_frozen", "inference_fault", "overloaded", "warming_up"}
_ONE_READING_S = 4


def state_of(config: Path, timeout_s: float) -> str:
    settings = load_settings(config, {})
    if not settings.mqtt.check_access:
        return "unknown"
    states, settled = ["silent"], threading.Event()

    def on_vitals(_topic: str, payload: bytes, _retained: bool) -> None:
        vitals = json.loads(payload)
        is_blind = bool(_BLIND & set(vitals["flags"]))
        in_alarm = any(each["name"] not in TECHNICAL for each in vitals["alarms"])
        states.append(
            "alarm" if in_alarm and not (timeout_s and is_blind) else "blind" if is_blind else "fine"
        )
        if not (timeout_s and is_blind):
            settled.set()

    about = topic(str(settings.ward), str(settings.bed), "vitals")
    with Subscriber(
        Access(str(settings.broker), settings.mqtt), f"install-{secrets.token_hex(4)}", [about], on_vitals
    ):
        settled.wait(timeout_s or _ONE_READING_S)
    return states[-1]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(state_of(Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 0))
