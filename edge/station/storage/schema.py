"""The tables of the station's history, and how an older file is brought up to them."""

VERSION = 3

_HOURS = """(stay TEXT, hour INTEGER, first REAL, seconds INTEGER, hearts INTEGER, heart_sum REAL,
    heart_min REAL, heart_max REAL, breaths INTEGER, breath_sum REAL, respiration_readable INTEGER NOT NULL DEFAULT 0,
    respiration_unreadable INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (stay, hour)) WITHOUT ROWID"""
_HOURS_OF_VERSION_2 = (
    "stay, hour, first, seconds, hearts, heart_sum, heart_min, heart_max, breaths, breath_sum"
)

SCHEMA = f"""
CREATE TABLE IF NOT EXISTS station (name TEXT NOT NULL);
INSERT INTO station SELECT lower(hex(randomblob(4))) WHERE NOT EXISTS (SELECT * FROM station);
CREATE TABLE IF NOT EXISTS beds (ward TEXT, bed TEXT, since REAL NOT NULL DEFAULT 0, shown INTEGER NOT NULL DEFAULT 1,
    PRIMARY KEY (ward, bed));
CREATE TABLE IF NOT EXISTS runs (id INTEGER PRIMARY KEY, ward TEXT, bed TEXT, run TEXT, began REAL,
    UNIQUE (ward, bed, run));
CREATE TABLE IF NOT EXISTS readings (run INTEGER, seq INTEGER, time REAL NOT NULL,
    heart REAL, heart_low REAL, heart_high REAL, breathing REAL, breathing_low REAL, breathing_high REAL,
    flags TEXT, alarms TEXT, respiration TEXT, respiration_flags TEXT, PRIMARY KEY (run, seq)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS places (ward TEXT, bed TEXT, since REAL, stay TEXT NOT NULL, PRIMARY KEY (ward, bed, since));
CREATE TABLE IF NOT EXISTS hours {_HOURS};
CREATE TABLE IF NOT EXISTS episodes (ward TEXT, bed TEXT, id TEXT, alias TEXT, stay TEXT, name TEXT, started REAL,
    open INTEGER, state TEXT, PRIMARY KEY (ward, bed, id));
CREATE INDEX IF NOT EXISTS episodes_in_time ON episodes (stay, started);
CREATE INDEX IF NOT EXISTS episodes_by_alias ON episodes (ward, bed, alias) WHERE alias IS NOT NULL;
CREATE INDEX IF NOT EXISTS open_episodes ON episodes (ward, bed) WHERE open;
CREATE TABLE IF NOT EXISTS spells (stay TEXT, episode TEXT, is_false INTEGER NOT NULL DEFAULT 0, ending TEXT,
    strip TEXT, PRIMARY KEY (stay, episode));
CREATE TABLE IF NOT EXISTS acts (stay TEXT, time REAL, ward TEXT, bed TEXT, who TEXT, act TEXT, detail TEXT);
CREATE INDEX IF NOT EXISTS acts_in_time ON acts (stay, time);
CREATE TABLE IF NOT EXISTS wishes (ward TEXT, bed TEXT, state TEXT, PRIMARY KEY (ward, bed))"""
"""A stay is one infant's time on the ward, and `places` says from when it was in which bed."""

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
}
"""Alarms of version 1 go into the log, and not onto the banner: that release did not keep what had been seen.

Seconds from before version 3 have no respiration status, and count as neither readable nor unreadable.
"""
