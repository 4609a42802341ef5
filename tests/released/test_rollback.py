"""An upgrade, a rollback to a real earlier release, and an upgrade again."""

import json
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.releases import unpacked
from benchmarks.rig import vitals
from edge.station.live.actions import Actions
from edge.station.live.beds import Beds
from edge.station.live.records import Records
from edge.station.state.episodes import Episode
from edge.station.storage.history import History
from edge.station.storage.suspensions import Suspended
from edge.ward.messages import Vitals

HERE, BED = Path(__file__).parent, ("a", "7")
VERSION_3 = """
ALTER TABLE readings ADD COLUMN respiration TEXT; ALTER TABLE readings ADD COLUMN respiration_flags TEXT;
ALTER TABLE hours ADD COLUMN respiration_readable INTEGER NOT NULL DEFAULT 0;
ALTER TABLE hours ADD COLUMN respiration_unreadable INTEGER NOT NULL DEFAULT 0; PRAGMA user_version = 3"""
ROLLED_BACK = """
import json, runpy, sys, time
from pathlib import Path
from edge.station.history import History
from edge.ward.messages import Vitals

script, folder, message, BED = runpy.run_path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3]), ("a", "7")
script["put_back"](folder, script["readable_version"]())
history = History(folder, 1e9)
print(json.dumps([[row[1] for row in history.readings(BED, 0)], [each["name"] for each in history.alarms(BED)]]))
for seq, rate in ((1, 172.0), (2, 180.0)):
    if seq == 2:
        history.stays.begin(BED) if hasattr(history, "stays") else history.begin_afresh(BED)
    heart = {"value": rate, "low": rate, "high": rate}
    history.add_readings(BED, [(time.time(), Vitals(**message | {"seq": seq, "heart_rate": heart}))])
history.close()
"""


@pytest.mark.parametrize(("release", "sample"), [("0.1", "1"), ("0.2", "2")])
def test_a_rollback_shows_the_right_infant_and_the_next_upgrade_has_lost_nothing(tmp_path, release, sample):
    (folder := tmp_path / "state").mkdir()
    shutil.copy(HERE / sample / "history.sqlite3", folder)
    with closing(History(folder, 1e9, 1e9)) as history:
        first, before = history.stays.at(BED), (list(history.readings(BED, 0)), history.alarms(BED))
        Actions(beds := Beds([], 9, history), history).admit(BED, "ann")
        Records(beds, history).set_study_code(second := history.stays.at(BED), "S-2", "ann")
        history.suspensions.suspend(BED, Suspended.STANDBY, time.time(), time.time() + 60)
        history.add_readings(BED, [(time.time(), Vitals(**vitals("7", 0, 171)))])
        history.logbook.save(
            BED, [Episode("e1", "apnoea", "high", time.time(), ended=time.time(), pause_s=25)]
        )

    script, message = HERE.parents[1] / "deploy/older_history.py", json.dumps(vitals("7", 0))
    command = [sys.executable, "-c", ROLLED_BACK, script, folder, message]
    shown = json.loads(subprocess.check_output(command, cwd=unpacked(release, tmp_path)).splitlines()[-1])
    assert shown == [[171], ["apnoea"] * (release == "0.2")]

    for _ in range(2):
        with closing(History(folder, 1e9, 1e9)) as history:
            third, stays = (
                history.stays.at(BED),
                Records(Beds([], 9, history), history).listed(with_ended=True),
            )
            assert [(each["id"], each["study_code"]) for each in stays[:3]] == [
                (third, None),
                (second, "S-2"),
                (first, None),
            ]
            assert list(history.readings_of(first, 0, 9e9)) == before[0]
            assert [each.id for each in history.logbook.episodes(first)] == [each["id"] for each in before[1]]
            seconds = [
                [(e.heart, e.suspended) for e in history.seconds.of(stay, 0, 9e9)] for stay in (second, third)
            ]
            assert seconds == [[(171, 1), (172, 0)], [(180, 0)]]
            history.recount_hours()  # As the station does when it starts.
            summed = [
                sum(e.seconds for _, e in history.hours.steps(stay, 0, 9e9, 9e9)) for stay in (second, third)
            ]
            assert (summed, [each.pause_s for each in history.logbook.episodes(second)]) == ([2, 1], [25])
            assert [each["act"] for each in history.logbook.acts(second)] == ["study_code", "admitted"]
        assert not list(folder.glob("*until*"))


def test_a_history_of_version_3_opens_with_its_standby_and_its_vacancy(tmp_path):
    """That version is of no release. Its file is release 0.2's, taken one step, with a discharge added."""
    shutil.copy(HERE / "2/history.sqlite3", path := tmp_path / "history.sqlite3")
    with closing(sqlite3.connect(path)) as old:
        old.executescript(f"""{VERSION_3};
            UPDATE readings SET respiration = 'breathing'; UPDATE hours SET respiration_readable = seconds;
            INSERT INTO acts SELECT stay, 1798121700, ward, bed, 'ann', 'discharged', '' FROM acts LIMIT 1;
            INSERT INTO places VALUES ('a', '7', 1798121700.001, 'empty');
            INSERT INTO hours VALUES ('d', 1, 3600, 3600, 3000, 9, 1, 9, 0, 0, 3500, 100);
            INSERT INTO acts VALUES ('d', 4000, 'a', '8', 'ann', 'standby', '30 min'),
                ('d', 4600, 'a', '8', 'ann', 'resumed', '')""")
    with closing(History(tmp_path, 1e9, 1e9)) as history:
        stays = [each.stay for each in history.stays.placements(BED)]
        assert [history.stays.facts(each).is_vacancy for each in stays] == [False, False, True]
        (_, kept), (_, expired) = (next(history.hours.steps(each, 0, 9e9, 9e9)) for each in (stays[1], "d"))
        assert 0 < kept.standby == kept.seconds - kept.apnoea_monitored < 5
        assert (expired.standby, expired.heart_monitored, expired.apnoea_monitored) == (600, 2400, 2900)
    assert (tmp_path / "history.sqlite3.version-3").exists()
