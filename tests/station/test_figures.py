"""Every figure on the page and in the report, against a plain recount from the seconds."""

import math
import random
import time
from contextlib import closing
from datetime import datetime, timedelta
from statistics import mean
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.histories.clock import Clock
from benchmarks.rig import vitals
from edge.station.state.episodes import Episode
from edge.station.storage.history import History
from edge.station.storage.spells import Spells
from edge.station.storage.suspensions import Suspended
from edge.station.storage.totals import totals_of
from edge.station.web.report import shift_of_stay
from edge.ward.messages import Interval, Vitals

# Each is near a change of clocks: by an hour, by half of one, at midnight, and none but in a zone off the hour.
MOMENTS = [
    ("Europe/London", "2027-03-28T01:00"), ("Europe/London", "2027-10-31T01:00"),
    ("Australia/Lord_Howe", "2027-04-04T01:30"), ("America/Havana", "2027-11-07T00:00"),
    ("America/Santiago", "2027-09-05T00:00"), ("Asia/Kathmandu", "2027-06-01T00:00"),
]  # fmt: skip
USUAL = Vitals(**vitals("7", 0))


class Second(NamedTuple):
    time: float
    heart: float | None
    breathing: float | None
    respiration: str | None
    suspended: Suspended | None
    is_duplicate: bool


class Past:
    """Three days of one infant who moves once, with another in each bed meanwhile. Its box sends in bursts."""

    def __init__(self, folder, rng, clock, middle_s):
        def go_to(time_s):
            clock.now_s += time_s - time.time()

        self.start, self.end = (
            middle_s - rng.randrange(90_000, 150_000),
            middle_s + rng.randrange(90_000, 150_000),
        )
        self.seconds, self.events, self._rng, self._seq = [], [], rng, 0
        go_to(self.start)
        self.history = history = History(folder, 1e7, 1e7)
        self.stay, self._moved = history.stays.begin(("a", "7")), rng.randrange(self.start, self.end) + 0.25
        go_to(self._moved)
        history.stays.begin(("a", "8"), self.stay)
        history.stays.begin(("a", "7"))
        go_to(self.end)
        # Most bursts lie across a quarter of an hour, where a day or an hour may begin.
        quarters = range(self.start // 900 + 1, self.end // 900 - 1)
        chosen = {middle_s // 900 + rng.choice([-96, -4, 0, 92, 96]) for _ in range(3)} | {
            *rng.sample(quarters, 9)
        }
        for quarter in sorted(chosen & {*quarters}):
            self._burst(900 * quarter - rng.randrange(40))

    def _burst(self, start_s):
        rng, kind = self._rng, self._rng.choice([None, None, *Suspended])
        suspended_s = start_s + rng.randrange(30), start_s + rng.randrange(30, 60)
        for bed in "78" if kind else ():
            self.history.suspensions.suspend(("a", bed), kind, *suspended_s)
        for time_s in (start_s + 0.5 + each for each in range(60)):
            second = Second(
                time_s,
                rng.choice([None, rng.randrange(60, 200)]),
                rng.choice([None, rng.randrange(20, 80)]),
                rng.choice(["breathing", "paused", "unreadable", None]),
                kind if suspended_s[0] <= time_s < suspended_s[1] else None,
                rng.random() < 0.05,
            )
            self.seconds.append(second)
            self._store(second, self._bed(time_s))
        self._store(
            Second(start_s, 250, 99, "breathing", None, False), "8" if self._bed(start_s) == "7" else "7"
        )
        for _ in range(rng.choice([0, 1, 3])):
            name, started = rng.choice(["apnoea", "bradycardia", "tachycardia"]), start_s + rng.randrange(60)
            lead_s, length_s = 20 * (name == "apnoea"), rng.randrange(2, 25)
            episode = Episode(f"e{self._seq}-{len(self.events)}", name, "high", started, duration_s=length_s)
            episode.pause_s, episode.lowest_bpm = (
                (lead_s + length_s) if lead_s else None,
                rng.randrange(50, 99),
            )
            episode.end(sure=True)
            self.history.logbook.save(("a", self._bed(started)), [episode])
            self.events.append((started - lead_s, started + length_s, episode))

    def _bed(self, time_s):
        return "7" if time_s < self._moved else "8"

    def _store(self, second, bed):
        self._seq += 1
        heart, breathing = (each and Interval(value=each, low=each, high=each) for each in second[1:3])
        changes = {"seq": self._seq, "heart_rate": heart, "respiratory_rate": breathing}
        changes |= {"respiration": second.respiration, "flags": ["duplicate_bed"] * second.is_duplicate}
        self.history.add_readings(("a", bed), [(second.time, USUAL.model_copy(update=changes))])

    def spells(self):
        """Oldest first, as start, end and lowest rate."""
        found = []
        for start_s, end_s, episode in sorted(self.events, key=lambda each: each[0]):
            if episode.name != "tachycardia" and found and start_s <= found[-1][1] + 1.5:
                found[-1][1:] = max(found[-1][1], end_s), min(found[-1][2], episode.lowest_bpm)
            elif episode.name != "tachycardia":
                found.append([start_s, end_s, episode.lowest_bpm])
        return found

    def within(self, start_s, end_s):
        return [each for each in self.seconds if start_s <= each.time < end_s]

    def counts(self, start_s, end_s):
        """Seconds monitored for the heart and for apnoea, and in standby."""
        seconds = self.within(start_s, end_s)
        armed = [each for each in seconds if not each.is_duplicate and each.suspended != Suspended.STANDBY]
        return [
            sum(bool(each.heart) and each.suspended != Suspended.HEART for each in armed),
            sum(
                e.respiration in ("breathing", "paused") and e.suspended != Suspended.RESPIRATION
                for e in armed
            ),
            sum(each.suspended == Suspended.STANDBY for each in seconds),
        ]


def assert_shares(found, past, start_s, end_s, prefix=""):
    shares = [found[f"{prefix}{name}_share"] or 0 for name in ("monitored", "respiration", "standby")]
    length_s = end_s - start_s
    assert shares == [
        1000 * each // length_s / 1000 if length_s else 0 for each in past.counts(start_s, end_s)
    ]
    totals = totals_of(past.history, past.stay, start_s, end_s)  # A share is too coarse to show one second.
    assert [totals.heart_monitored, totals.apnoea_monitored, totals.standby] == past.counts(start_s, end_s)


def assert_rates(found, seconds):
    hearts, breaths = ([each[at] for each in seconds if each[at] and not each.is_duplicate] for at in (1, 2))
    heart = found["heart"] and [found["heart"][name] for name in ("value", "min", "max")]
    assert heart == (pytest.approx([mean(hearts), min(hearts), max(hearts)], abs=0.051) if hearts else None)
    assert (found["breathing"] or {}).get("value") == (
        pytest.approx(mean(breaths), abs=0.051) if breaths else None
    )


@settings(max_examples=12)
@given(st.sampled_from(MOMENTS), st.integers(0, 2**32))
def test_every_figure_equals_a_recount_from_the_seconds(tmp_path_factory, moment, seed):
    rng, zone = random.Random(seed), ZoneInfo(moment[0])
    middle_s = int(datetime.fromisoformat(moment[1]).replace(tzinfo=zone).timestamp())
    with (clock := Clock()).installed():
        past = Past(tmp_path_factory.mktemp("past"), rng, clock, middle_s)
        with closing(history := past.history):
            for _ in range(4):
                start_s, end_s = sorted(int(each.time) for each in rng.sample(past.seconds, 2))
                end_s = rng.choice([end_s + 1, start_s + rng.randrange(1, 60), past.end])
                shift = shift_of_stay(past.stay, None, history, Spells(history), start_s, end_s, zone)
                check_span(shift, past, start_s, end_s)
                alarms = [each.name for _, _, each in past.events if start_s <= each.started < end_s]
                assert shift["alarms"] == {name: alarms.count(name) for name in alarms}
                check_days(
                    Spells(history).summary(past.stay, start_s, past.end, zone, True), past, start_s, zone
                )
            check_trends(past)


def check_span(found, past, start_s, end_s):
    spells = [each for each in past.spells() if each[0] < end_s]
    listed = [
        [each["started"], each["started"] + each["duration_s"], each["lowest_bpm"]]
        for each in found["spells"]
    ]
    assert listed[::-1] == [each for each in spells if each[0] >= start_s]
    free_from_s = min(end_s, spells[-1][1] if spells else past.start)
    assert (found["spell_free_s"], found["any_spell"]) == (end_s - free_from_s, bool(spells))
    assert_shares(found, past, start_s, end_s)
    assert_shares(found, past, free_from_s, end_s, "spell_free_")
    assert_rates(found, past.within(start_s, end_s))


def check_days(found, past, start_s, zone):
    def date(time_s):
        return datetime.fromtimestamp(time_s, zone).date()

    quarters = range(past.start // 900 * 900 - 90_000, past.end + 90_000, 900)
    dates = [
        date(start_s) + timedelta(days=each) for each in range((date(past.end - 1) - date(start_s)).days + 1)
    ]
    assert [each["date"] for each in found["days"]] == [each.isoformat() for each in dates]
    for day, figures in zip(dates, found["days"], strict=True):
        own = [each for each in quarters if date(each) == day]
        assert figures["spells"] == sum(date(each[0]) == day for each in past.spells())
        assert figures["whole"] == (past.start <= own[0] and own[-1] + 900 <= past.end)
        assert_shares(figures, past, max(own[0], past.start), min(own[-1] + 900, past.end))


def check_trends(past):
    start_s = past.start // 7200 * 7200
    for points in (
        past.history.trend_of(past.stay, start_s, 7200, math.inf),
        past.history.hours.trend(past.stay, start_s, past.end, 7200),
    ):
        assert sum(each["seconds"] for each in points) == len(past.seconds)
        for point in points:
            assert_rates(point, past.within(point["time"] - 3600, point["time"] + 3600))
            assert point["standby_s"] == past.counts(point["time"] - 3600, point["time"] + 3600)[2]


def test_a_shift_whose_seconds_have_expired_overstates_nothing_and_takes_no_dip_from_outside(tmp_path):
    with closing(History(tmp_path, 3600)) as history:
        eleven = time.time() // 3600 * 3600 - 5 * 3600
        rates = {seq: 60 if seq == 2 * 3600 + 600 else 150 for seq in range(3 * 3600) if not 600 <= seq < 900}
        changes = [
            {"seq": seq, "heart_rate": Interval(value=bpm, low=bpm, high=bpm)} for seq, bpm in rates.items()
        ]
        history.add_readings(
            ("a", "7"), [(eleven + each["seq"], USUAL.model_copy(update=each)) for each in changes]
        )
        history.prune()
        found = Spells(history).summary(history.stays.at(("a", "7")), eleven + 300, eleven + 7500, None)
        assert (found["heart"]["min"], found["monitored_share"], found["exact"]) == (150, 0.958, False)
