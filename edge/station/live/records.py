"""Stays as records: listing them, their study codes, and deleting one for good."""

import math
import re
import sqlite3
import time
from typing import Any

from edge.reporting.errors import InputError
from edge.station.live.beds import Beds
from edge.station.live.transfers import Conflict
from edge.station.storage.history import History
from edge.station.storage.repair.corrections import erase, erase_later
from edge.vitals.alarms import TECHNICAL

_STUDY_CODE = re.compile(r"(?=.*[0-9])[A-Za-z0-9][A-Za-z0-9._-]{0,23}")
_HAS_RECORD = (
    "SELECT EXISTS (SELECT * FROM hours WHERE stay = ?1) OR EXISTS (SELECT * FROM acts WHERE stay = ?1) "
    "OR EXISTS (SELECT * FROM episodes WHERE stay = ?1)"
)
_HAS_MEASUREMENT = (
    "SELECT EXISTS (SELECT * FROM hours WHERE stay = ?1 AND hearts + breaths + respiration_readable > 0) "
    f"OR EXISTS (SELECT * FROM episodes WHERE stay = ?1 AND name NOT IN {tuple(sorted(TECHNICAL))})"
)


class Records:
    def __init__(self, beds: Beds, history: History) -> None:
        self._beds, self._history, self._stays = beds, history, history.stays

    def is_present(self, stay: str) -> bool:
        """Whether it is in a bed on the ward."""
        place = self._stays.last_place(stay)
        return bool(place and place.until == math.inf and self._beds.get(place.key))

    def listed(self, with_ended: bool) -> list[dict[str, Any]]:
        """The latest first. A bed's time as vacant is among them only if an infant was measured in it."""
        self._history.writer.wait()
        self._history.hours.flush_if_possible()
        chosen = (each for each in self._stays.every() if with_ended or self.is_present(each))
        found = [self.described(each) for each in chosen if self._is_listed(each)]
        return sorted(found, key=lambda each: (each["ended"] or math.inf, each["started"] or 0), reverse=True)

    def described(self, stay: str) -> dict[str, Any]:
        facts, places, last = self._stays.facts(stay), self._stays.places(stay), self._stays.last_place(stay)
        assert last is not None
        started = places[0].since or self._history.hours.first_s(stay)
        beds: list[dict[str, Any]] = []
        for (ward, bed), since, until in places:
            if not beds or (beds[-1]["ward"], beds[-1]["bed"], beds[-1]["until"]) != (ward, bed, since):
                beds.append({"ward": ward, "bed": bed, "since": since or started})
            beds[-1]["until"] = None if until == math.inf else until
        deletion = self._history.logbook.acts(stay, most=1) if facts.deleted else []
        return {
            "id": stay,
            "ward": last.key[0],
            "bed": last.key[1],
            "started": started,
            "ended": self._stays.ended(stay),
            "beds": beds,
            "vacant": facts.is_vacancy,
            "study_code": facts.study_code,
            "deleted": facts.deleted,
            "video_on": [{"ward": ward, "bed": bed} for ward, bed in self._beds.holding_video(stay)],
            "video_deleted": facts.video_deleted or facts.deleted,
            "deleted_by": deletion[0]["who"] if deletion else None,
        }

    def set_study_code(self, stay: str, code: str, who: str) -> None:
        """An empty one removes it. Raises InputError for one that could be a name."""
        if (code := code.strip()) and not _STUDY_CODE.fullmatch(code):
            raise InputError(
                "A study code has up to 24 letters, digits, dots, dashes and underscores. It begins with a letter or a "
                "digit, and has at least one digit, as NICU-017. Never use a name."
            )
        with self._beds.reading():
            if code == (self._stays.facts(stay).study_code or ""):
                return
            for other in self._stays.every() if code else ():
                is_same = (self._stays.facts(other).study_code or "").casefold() == code.casefold()
                if is_same and other != stay and self._overlap(stay, other):
                    raise Conflict(
                        f"Another infant who was on the ward at the same time has the code {code}."
                    )
            self._stays.set_facts(stay, study_code=code or None)
            self._record(stay, who, "study_code", "set" if code else "removed")
        self._history.writer.wait()

    def delete_video(self, stay: str, who: str) -> None:
        """It ends any recording. Each box deletes its part as soon as it can be reached."""
        place = self._stays.last_place(stay)
        if place and self.is_present(stay):
            with self._beds.changing(place.key, whole=True) as bed:
                if bed.stay == stay and bed.control.recording:
                    bed.control.revise(time.time(), recording=None)
        self._stays.set_facts(stay, video_deleted=time.time())
        self._record(stay, who, "video_deleted", "")
        self._history.writer.wait()

    def delete(self, stay: str, who: str) -> None:
        """Raises `sqlite3.Error` or OSError if any of it may be left. It is tried again while the station runs."""
        history = self._history
        history.writer.wait()
        if history.storing.problem or history.store.is_salvaging:
            raise Conflict(
                "The history is not being saved, or is being repaired. Nothing was deleted. Try later."
            )
        with self._beds.changing_stays() as beds:
            if self.is_present(stay):
                raise Conflict("This stay has not ended. Discharge the infant first. Nothing was deleted.")
            if not self._stays.facts(stay).deleted:
                self._stays.set_facts(stay, deleted=time.time(), study_code=None)
                self._record(stay, who, "deleted", "")
            for bed in beds:
                bed.tracker.drop(stay)
        history.writer.wait()
        try:
            erase(history, stay)
        except sqlite3.Error:
            erase_later(history, stay)
            raise

    def _is_listed(self, stay: str) -> bool:
        facts, fetch = self._stays.facts(stay), self._history.store.fetch_all
        if facts.deleted:
            return facts.deleted >= self._history.oldest_record_s or bool(self._beds.holding_video(stay))
        place = self._stays.last_place(stay)
        bed = self._beds.get(place.key) if place and place.until == math.inf else None
        if (bed and not bed.control.vacant) or self._beds.holding_video(stay):
            return True
        return bool(fetch(_HAS_MEASUREMENT if facts.is_vacancy else _HAS_RECORD, stay)[0][0])

    def _overlap(self, *stays: str) -> bool:
        starts = [self._stays.places(each)[0].since for each in stays]
        return max(starts) < min(self._stays.ended(each) or math.inf for each in stays)

    def _record(self, stay: str, who: str, act: str, detail: str) -> None:
        place = self._stays.last_place(stay)
        assert place is not None
        self._history.submit_act(place.key, who, act, detail, stay)
