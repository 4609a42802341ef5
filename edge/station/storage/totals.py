"""What a span of a stay adds up to: whole hours from their sums, and the rest from the seconds."""

import math
from dataclasses import dataclass, fields
from typing import Any

from edge.station.storage.history import History
from edge.station.storage.hours import COUNTS, SHARES_OF_HOURS, SUMS_OF_HOURS, SUMS_OF_SECONDS, Sums


@dataclass
class Totals(Sums):
    is_exact: bool = True
    """Otherwise the span cuts an hour whose seconds have expired. Its rates are then left out, and each count is the
    least that it can have been."""

    def add(self, other: Sums) -> None:
        for name in (each.name for each in fields(Sums)):
            values = [each for each in (getattr(self, name), getattr(other, name)) if each is not None]
            combine = {"heart_min": min, "heart_max": max}.get(name, sum)
            setattr(self, name, combine(values) if values else None)  # type: ignore[operator]

    def shares(self, length_s: float) -> dict[str, Any]:
        """`respiration_share` is None if no second has a status."""
        has_status = self.respiration_readable or self.respiration_unreadable
        return {
            "monitored_share": _share(self.heart_monitored, length_s),
            "respiration_share": _share(self.apnoea_monitored, length_s) if has_status else None,
            "standby_share": _share(self.standby, length_s),
        }


def totals_of(history: History, stay: str, start_s: float, end_s: float) -> Totals:
    """`end_s` is infinite for all that is left of the stay."""
    return _summed(history, stay, start_s, end_s, SUMS_OF_HOURS)


def shares_of(history: History, stay: str, start_s: float, end_s: float, length_s: float) -> dict[str, Any]:
    """The same as those of `totals_of`, in less time."""
    return _summed(history, stay, start_s, end_s, SHARES_OF_HOURS).shares(length_s)


def _summed(history: History, stay: str, start_s: float, end_s: float, sums: str) -> Totals:
    history.hours.flush_if_possible()
    totals, first = Totals(), math.ceil(start_s / 3600)
    last = end_s // 3600 if end_s < math.inf else math.inf
    if end_s <= start_s:
        return totals
    query = f"SELECT {sums} FROM hours WHERE stay = ? AND hour >= ? AND hour < ?"
    totals.add(Sums(*history.store.fetch_all(query, stay, first, last)[0]))
    cut = [(start_s, min(end_s, 3600 * first))] + [(3600 * last, end_s)] * (first <= last)
    for low_s, high_s in cut:
        if low_s < high_s:
            _add_part_of_hour(totals, history, stay, low_s, high_s)
    return totals


def _add_part_of_hour(totals: Totals, history: History, stay: str, start_s: float, end_s: float) -> None:
    query = f"SELECT min(first), {SUMS_OF_HOURS} FROM hours WHERE stay = ? AND hour = ?"
    first_s, *sums = history.store.fetch_all(query, stay, start_s // 3600)[0]
    hour_end_s = start_s // 3600 * 3600 + 3600
    if first_s is not None and start_s <= first_s and end_s == hour_end_s:
        totals.add(Sums(*sums))
    elif start_s >= history.oldest_second_s:
        (counted,) = history.seconds.select(SUMS_OF_SECONDS, stay, start_s, end_s)
        totals.add(Sums(*counted))
    elif first_s is not None and first_s < end_s:
        outside_s, whole = math.ceil(hour_end_s - end_s + max(0, start_s - first_s)), Sums(*sums)
        totals.add(Sums(**{name: max(0, getattr(whole, name) - outside_s) for name in COUNTS}))
        totals.is_exact = False


def _share(seconds: float, length_s: float) -> float:
    """Rounded down, so that 1 means all of it."""
    return min(1.0, math.floor(1000 * seconds / length_s + 1e-4) / 1000) if length_s >= 1 else 0.0
