"""One stay's shift, summed up for the hand-over."""

import math
from collections import Counter
from datetime import tzinfo
from typing import Any

from edge.station.state.bed import Bed
from edge.station.storage.history import History
from edge.station.storage.spells import Spells


def shift_of(bed: Bed, history: History, start_s: float, end_s: float, zone: tzinfo | None) -> dict[str, Any]:
    """Of the infant that is in the bed now."""
    return shift_of_stay(history.stays.at(bed.key), bed, history, Spells(history), start_s, end_s, zone)


def shift_of_stay(
    stay: str,
    bed: Bed | None,
    history: History,
    spells: Spells,
    start_s: float,
    end_s: float,
    zone: tzinfo | None,
) -> dict[str, Any]:
    """`bed` is the one that it is in now, if any. All else comes from the shift alone."""
    place, confirmed = history.stays.last_place(stay), bed and bed.control.confirmed
    assert place is not None
    # The act that ends a stay bears the very time of its end.
    acts = history.logbook.acts(stay, start_s, end_s + 1e-3 if place.until < math.inf else end_s)
    return spells.summary(stay, start_s, end_s, zone) | {
        "stay": stay,
        "ward": place.key[0],
        "bed": place.key[1],
        "ended": history.stays.ended(stay),
        "vacant": bed.control.vacant if bed else history.stays.facts(stay).is_vacancy,
        "limits": confirmed and confirmed.limits,
        "alarms_off": bed.control.alarms_off_in_force if bed else [],
        "alarms": Counter(each.name for each in history.logbook.episodes(stay, start_s, end_s)),
        "waiting": sum(not each.quiet for _, each in bed.alarms) if bed else 0,
        "acts": [each for each in acts if each["act"] != "acknowledged"],
    }
