"""Summing up a step of a trend from the seconds in it."""

import json
from typing import Any

from edge.station.storage.suspensions import Suspended
from edge.vitals.flags import Flag

SUMS = (
    "avg(heart), min(heart), max(heart), min(heart_low), max(heart_high), "
    "avg(breathing), min(breathing_low), max(breathing_high), count(heart), count(*), "
    "total(respiration IN ('breathing', 'paused')), total(respiration = 'unreadable'), "
    f"total(suspended & {Suspended.STANDBY:d} > 0), count(breathing), flags, alarms"
)
"""The columns of a group, for `merged`."""


def merged(time_s: float, groups: list[Any]) -> dict[str, Any]:
    """One step from its groups, each of which has one set of flags and alarms."""
    flags = [json.loads(group[-2] or "[]") for group in groups]
    single = [group for group, own in zip(groups, flags, strict=True) if Flag.DUPLICATE_BED not in own]
    hearts, breaths = ([group for group in single if group[at] is not None] for at in (0, 5))
    step: dict[str, Any] = {"time": round(time_s, 1), "heart": None, "breathing": None}
    if hearts:
        mean = sum(each[0] * each[8] for each in hearts) / sum(each[8] for each in hearts)
        extremes = {"min": min(e[1] for e in hearts), "max": max(e[2] for e in hearts)}
        step["heart"] = {
            "value": round(mean, 1),
            "low": min(e[3] for e in hearts),
            "high": max(e[4] for e in hearts),
            **extremes,
        }
    if breaths:
        mean = sum(each[5] * each[13] for each in breaths) / sum(each[13] for each in breaths)
        step["breathing"] = {
            "value": round(mean, 1),
            "low": min(e[6] for e in breaths),
            "high": max(e[7] for e in breaths),
        }
    seconds: dict[str, int] = {}
    for group, own in zip(groups, flags, strict=True):
        for flag in own:
            seconds[flag] = seconds.get(flag, 0) + group[9]
    alarms = {tuple(alarm) for group in groups for alarm in json.loads(group[-1] or "[]")}
    duplicate_s = sum(group[9] for group in groups) - sum(group[9] for group in single)
    return step | {
        "respiration": {
            "readable_s": int(sum(group[10] for group in single)),
            "unreadable_s": int(sum(group[11] for group in single)) + duplicate_s,
        },
        "seconds": sum(group[9] for group in groups),
        "standby_s": int(sum(group[12] for group in groups)),
        "flags": seconds,
        "alarms": [{"name": name, "priority": priority} for name, priority in sorted(alarms)],
    }
