"""One bed's shift, summed up for the hand-over."""

from collections import Counter
from datetime import tzinfo
from typing import Any

from edge.station.state.bed import Bed
from edge.station.storage.history import History
from edge.station.storage.spells import Spells


def shift_of(bed: Bed, history: History, start_s: float, end_s: float, zone: tzinfo | None) -> dict[str, Any]:
    stay, confirmed = history.stays.at(bed.key), bed.control.confirmed
    episodes = list(history.logbook.episodes(stay, start_s, end_s))
    # The hours that the shift touches, as one step.
    hours = history.hours.trend(stay, start_s // 3600 * 3600, end_s, 30 * 86400)
    return Spells(history).summary(stay, start_s, end_s, zone) | {
        "ward": bed.key[0],
        "bed": bed.key[1],
        "heart": hours[0]["heart"] if hours else None,
        "breathing": hours[0]["breathing"] if hours else None,
        "limits": confirmed and confirmed.limits,
        "alarms_off": bed.control.alarms_off_in_force,
        "alarms": Counter(each.name for each in episodes),
        "waiting": sum(not each.quiet for each in bed.tracker.shown),
        "acts": [
            each for each in history.logbook.acts(stay, start_s, end_s) if each["act"] != "acknowledged"
        ],
    }
