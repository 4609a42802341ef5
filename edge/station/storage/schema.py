"""The tables of the station's history, and how an older file is brought up to them."""

from edge.station.state.episodes import SPELL_ALARMS

VERSION = 4
PAGE_BYTES = 1024

_HOURS = """(stay TEXT, hour INTEGER, first REAL, seconds INTEGER, hearts INTEGER, heart_sum REAL,
    heart_min REAL, heart_max REAL, breaths INTEGER, breath_sum REAL, respiration_readable INTEGER NOT NULL DEFAULT 0,
    respiration_unreadable INTEGER NOT NULL DEFAULT 0, heart_monitored INTEGER NOT NULL DEFAULT 0,
    apnoea_monitored INTEGER NOT NULL DEFAULT 0, standby INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (stay, hour)) WITHOUT ROWID"""
_HOURS_OF_VERSION_2 = (
    "stay, hour, first, seconds, hearts, heart_sum, heart_min, heart_max, breaths, breath_sum"
)
_HOURS_OF_VERSION_3 = f"{_HOURS_OF_VERSION_2}, respiration_readable, respiration_unreadable"
IS_SPELL = f"name IN {SPELL_ALARMS}"
READINGS_INDEX = "CREATE INDEX IF NOT EXISTS readings_in_time ON readings (run, place, time)"
"""Not part of SCHEMA, which also runs on files that lack one of its columns."""

SCHEMA = f"""
CREATE TABLE IF NOT EXISTS station (name TEXT NOT NULL);
INSERT INTO station SELECT lower(hex(randomblob(4))) WHERE NOT EXISTS (SELECT * FROM station);
CREATE TABLE IF NOT EXISTS beds (ward TEXT, bed TEXT, since REAL NOT NULL DEFAULT 0, shown INTEGER NOT NULL DEFAULT 1,
    PRIMARY KEY (ward, bed));
CREATE TABLE IF NOT EXISTS runs (id INTEGER PRIMARY KEY, ward TEXT, bed TEXT, run TEXT, began REAL,
    UNIQUE (ward, bed, run));
CREATE TABLE IF NOT EXISTS readings (run INTEGER, seq INTEGER, time REAL NOT NULL,
    heart REAL, heart_low REAL, heart_high REAL, breathing REAL, breathing_low REAL, breathing_high REAL,
    flags TEXT, alarms TEXT, respiration TEXT, respiration_flags TEXT, place REAL, suspended INTEGER,
    PRIMARY KEY (run, seq)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS places (ward TEXT, bed TEXT, since REAL, stay TEXT NOT NULL, PRIMARY KEY (ward, bed, since));
CREATE TABLE IF NOT EXISTS stay_changes (ward TEXT, bed TEXT, since REAL, change TEXT, PRIMARY KEY (ward, bed, since));
CREATE TABLE IF NOT EXISTS stays (id TEXT PRIMARY KEY, is_vacancy INTEGER, study_code TEXT, deleted REAL,
    video_deleted REAL);
CREATE TABLE IF NOT EXISTS suspensions (ward TEXT, bed TEXT, kind INTEGER, since REAL, until REAL,
    PRIMARY KEY (ward, bed, kind, since));
CREATE TABLE IF NOT EXISTS hours {_HOURS};
CREATE TABLE IF NOT EXISTS episodes (ward TEXT, bed TEXT, id TEXT, alias TEXT, stay TEXT, name TEXT, started REAL,
    open INTEGER, state TEXT, PRIMARY KEY (ward, bed, id));
CREATE INDEX IF NOT EXISTS episodes_in_time ON episodes (stay, started);
CREATE INDEX IF NOT EXISTS spells_in_time ON episodes (stay, started) WHERE {IS_SPELL};
CREATE INDEX IF NOT EXISTS episodes_by_alias ON episodes (ward, bed, alias) WHERE alias IS NOT NULL;
CREATE INDEX IF NOT EXISTS open_episodes ON episodes (ward, bed) WHERE open;
CREATE TABLE IF NOT EXISTS spells (stay TEXT, episode TEXT, is_false INTEGER NOT NULL DEFAULT 0, ending TEXT,
    strip TEXT, PRIMARY KEY (stay, episode));
CREATE TABLE IF NOT EXISTS acts (stay TEXT, time REAL, ward TEXT, bed TEXT, who TEXT, act TEXT, detail TEXT);
CREATE INDEX IF NOT EXISTS acts_in_time ON acts (stay, time);
CREATE TABLE IF NOT EXISTS waveforms (ward TEXT, bed TEXT, time REAL, place REAL, samples BLOB,
    PRIMARY KEY (ward, bed, time));
CREATE TABLE IF NOT EXISTS box_reports (ward TEXT, bed TEXT, time REAL, report TEXT, PRIMARY KEY (ward, bed, time));
CREATE TABLE IF NOT EXISTS health (ward TEXT, bed TEXT, time REAL, message TEXT, PRIMARY KEY (ward, bed, time));
CREATE TABLE IF NOT EXISTS wishes (ward TEXT, bed TEXT, state TEXT, PRIMARY KEY (ward, bed))"""
"""A stay is one infant's time on the ward, and `places` says from when it was in which bed.

The `place` of a reading or a waveform is the `since` of its row in `places`.
`stays` has a row only for a stay with something to say.
"""

_STAY_OF = (
    "(SELECT stay FROM places WHERE ward = runs.ward AND bed = runs.bed AND since <= {} ORDER BY since DESC)"
)
_COUNTED = "heart IS NOT NULL AND instr(coalesce(flags, ''), 'duplicate_bed') = 0"

UPGRADES = {
    1: f"""
INSERT INTO places SELECT ward, bed, 0, lower(hex(randomblob(8))) FROM beds;
INSERT INTO places SELECT ward, bed, since, lower(hex(randomblob(8))) FROM beds WHERE since > 0;
INSERT INTO hours ({_HOURS_OF_VERSION_2})
    SELECT {_STAY_OF.format("time")} AS owner, CAST(time / 3600 AS INTEGER) AS hour, min(time), count(*),
    total({_COUNTED}), total(CASE WHEN {_COUNTED} THEN heart END), min(CASE WHEN {_COUNTED} THEN heart END),
    max(CASE WHEN {_COUNTED} THEN heart END), count(breathing), total(breathing)
    FROM readings JOIN runs ON runs.id = readings.run GROUP BY owner, hour;
INSERT INTO episodes SELECT ward, bed, 'v1-' || alarms.rowid, runs.run || '/' || name || '/' || box_started,
    {_STAY_OF.format("started")}, name, started, 0,
    json_object('id', 'v1-' || alarms.rowid, 'alias', runs.run || '/' || name || '/' || box_started, 'name', name,
        'priority', priority, 'highest_priority', priority, 'started', started, 'run', runs.run,
        'stay', {_STAY_OF.format("started")}, 'ended', max(started, coalesce(ended, started)),
        'duration_s', max(0, coalesce(ended, started) - started), 'end_is_sure', ended IS NOT NULL,
        'acknowledged', acknowledged, 'quiet', 1)
    FROM alarms JOIN runs ON runs.id = alarms.run;
DROP TABLE alarms""",
    # `hours` is rebuilt, not altered: in a file of version 1, SCHEMA has just made it with today's columns.
    2: f"""
ALTER TABLE readings ADD COLUMN respiration TEXT;
ALTER TABLE readings ADD COLUMN respiration_flags TEXT;
CREATE TABLE new_hours {_HOURS};
INSERT INTO new_hours ({_HOURS_OF_VERSION_2}) SELECT {_HOURS_OF_VERSION_2} FROM hours;
DROP TABLE hours;
ALTER TABLE new_hours RENAME TO hours""",
    3: f"""
ALTER TABLE readings ADD COLUMN place REAL;
ALTER TABLE readings ADD COLUMN suspended INTEGER;
{READINGS_INDEX};
CREATE TEMP TABLE standbys AS SELECT stay, ward, bed, time AS since, min(time + 60 * CAST(detail AS REAL), coalesce(
    (SELECT min(time) FROM acts WHERE stay = asked.stay AND time > asked.time
        AND act IN ('standby', 'resumed', 'moved', 'discharged', 'removed')), 9e99), coalesce(
    (SELECT min(since) FROM places WHERE (ward, bed) = (asked.ward, asked.bed) AND since > asked.time), 9e99)) AS until
    FROM acts AS asked WHERE act = 'standby';
INSERT OR IGNORE INTO suspensions SELECT ward, bed, 1, since, until FROM standbys;
CREATE TEMP TABLE in_standby AS SELECT stay, r.run, seq, CAST(time / 3600 AS INTEGER) AS hour, {_COUNTED} AS has_heart,
    respiration IN ('breathing', 'paused') AS is_readable FROM standbys JOIN runs USING (ward, bed)
    CROSS JOIN readings AS r ON r.run = runs.id AND place IS NULL AND time >= since AND time < until;
UPDATE readings SET suspended = 1 WHERE (run, seq) IN (SELECT run, seq FROM in_standby);
CREATE TEMP TABLE taken_off AS SELECT stay, hour, count(*) AS all_s, total(has_heart) AS heart_s,
    total(is_readable) AS apnoea_s FROM in_standby GROUP BY stay, hour;
CREATE UNIQUE INDEX temp.taken_off_by_hour ON taken_off (stay, hour);
INSERT OR REPLACE INTO taken_off SELECT stay, hour, overlap_s, overlap_s, overlap_s FROM (
    SELECT stay, hour, round(total(min(until, hour * 3600 + 3600) - max(since, first))) AS overlap_s
    FROM standbys CROSS JOIN hours USING (stay) WHERE hour > since / 3600 - 1 AND hour < until / 3600 AND until > first
    AND first < (SELECT coalesce(min((SELECT min(time) FROM readings WHERE run = id AND place IS NULL)), 9e99)
        FROM runs) GROUP BY stay, hour);
CREATE TABLE new_hours {_HOURS};
INSERT INTO new_hours SELECT {_HOURS_OF_VERSION_3}, max(0, hearts - coalesce(heart_s, 0)),
    max(0, respiration_readable - coalesce(apnoea_s, 0)), min(seconds, coalesce(all_s, 0))
    FROM hours LEFT JOIN taken_off USING (stay, hour);
DROP TABLE taken_off;
DROP TABLE in_standby;
DROP TABLE standbys;
DROP TABLE hours;
ALTER TABLE new_hours RENAME TO hours;
CREATE TEMP TABLE departures AS SELECT * FROM acts WHERE act IN ('discharged', 'removed', 'moved');
INSERT OR IGNORE INTO stays SELECT stay, 1, NULL, NULL, NULL FROM places WHERE since > 0
    AND NOT EXISTS (SELECT * FROM acts WHERE stay = places.stay AND act IN ('admitted', 'moved', 'resumed'))
    AND EXISTS (SELECT * FROM departures WHERE abs(time - since) < 2 AND CASE act
        WHEN 'moved' THEN instr(detail, 'from ' || places.ward || '/' || places.bed || ' to ') = 1
        ELSE (ward, bed) = (places.ward, places.bed) END);
DROP TABLE departures""",
}
"""Alarms of version 1 go into the log, and not onto the banner: that release did not keep what had been seen.

Seconds from before version 3 have no respiration status, and count as neither readable nor unreadable. Before
version 4, only the log says when a bed was in standby or vacant. Where an hour's seconds have expired,
the whole of a standby is taken off its monitored time.
"""
