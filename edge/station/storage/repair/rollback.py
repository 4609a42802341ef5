"""After a rollback and an upgrade: joining the history that the rollback set aside with what was written since."""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path

from edge.files.database import open_database
from edge.reporting.errors import InputError
from edge.station.storage.schema import PAGE_BYTES, SCHEMA, UPGRADES, VERSION

log = logging.getLogger(__name__)

_OURS = "coalesce((SELECT ours FROM same_stays WHERE theirs = {0}), {0})"
_STAY_AT_START = (
    "(SELECT stay FROM main.places WHERE (ward, bed) = (e.ward, e.bed) AND since <= e.started "
    "ORDER BY since DESC)"
)
_IS_KNOWN = "IN (SELECT stay FROM main.places)"
_JOIN = f"""
BEGIN;
CREATE TEMP TABLE same_stays AS SELECT theirs.stay AS theirs, ours.stay AS ours
    FROM later.places AS theirs JOIN main.places AS ours USING (ward, bed, since)
    WHERE theirs.stay NOT {_IS_KNOWN}
    AND since = (SELECT max(since) FROM main.places WHERE (ward, bed) = (ours.ward, ours.bed));
CREATE TEMP TABLE last_hour AS SELECT coalesce(max(hour), 0) AS hour FROM main.hours;
INSERT OR IGNORE INTO main.places SELECT ward, bed, since, {_OURS.format("stay")} FROM later.places;
INSERT OR IGNORE INTO main.stay_changes SELECT * FROM later.stay_changes;
INSERT INTO main.stays SELECT * FROM later.stays WHERE id {_IS_KNOWN}
    ON CONFLICT (id) DO UPDATE SET deleted = coalesce(deleted, excluded.deleted);
INSERT OR REPLACE INTO main.beds SELECT * FROM later.beds;
INSERT OR REPLACE INTO main.wishes SELECT * FROM later.wishes;
INSERT OR IGNORE INTO main.suspensions SELECT * FROM later.suspensions WHERE since / 3600 >= (SELECT * FROM last_hour);
INSERT OR IGNORE INTO main.runs (ward, bed, run, began) SELECT ward, bed, run, began FROM later.runs;
INSERT OR IGNORE INTO main.readings SELECT ours.id, seq, time, heart, heart_low, heart_high, breathing, breathing_low,
    breathing_high, flags, alarms, respiration, respiration_flags, place, suspended
    FROM later.runs AS theirs JOIN main.runs AS ours USING (ward, bed, run)
    CROSS JOIN later.readings AS r ON r.run = theirs.id;
UPDATE OR REPLACE later.hours SET stay = {_OURS.format("stay")} WHERE stay IN (SELECT theirs FROM same_stays);
INSERT OR REPLACE INTO main.hours SELECT * FROM later.hours AS h WHERE stay {_IS_KNOWN}
    AND hour >= (SELECT * FROM last_hour)
    AND seconds > coalesce((SELECT seconds FROM main.hours WHERE (stay, hour) = (h.stay, h.hour)), 0);
INSERT INTO main.episodes SELECT ward, bed, id, alias, owner, name, started, open, json_set(state, '$.stay', owner)
    FROM (SELECT *, CASE WHEN stay {_IS_KNOWN} THEN stay ELSE {_STAY_AT_START} END AS owner FROM later.episodes AS e)
    AS e WHERE json_valid(state)
    AND NOT EXISTS (SELECT * FROM main.episodes WHERE (ward, bed, alias) = (e.ward, e.bed, e.alias) AND id != e.id)
    ON CONFLICT (ward, bed, id) DO UPDATE SET open = excluded.open, started = excluded.started, stay = excluded.stay,
    state = json_patch(state, excluded.state) WHERE open AND json_valid(state);
INSERT INTO main.spells SELECT * FROM later.spells WHERE true ON CONFLICT (stay, episode)
    DO UPDATE SET is_false = excluded.is_false, ending = excluded.ending, strip = coalesce(strip, excluded.strip);
INSERT OR IGNORE INTO main.waveforms SELECT * FROM later.waveforms;
INSERT OR IGNORE INTO main.box_reports SELECT * FROM later.box_reports;
INSERT OR IGNORE INTO main.health SELECT * FROM later.health;
INSERT INTO main.acts SELECT * FROM later.acts EXCEPT SELECT * FROM main.acts;
COMMIT"""
"""Into the file that was set aside, which has all that only this release stores. It can be repeated.

Release 0.1 keeps no stays, so its migration makes up new ids: `same_stays` says which of ours they are.
"""


def rejoin(path: Path) -> None:
    """Before the history is opened. A failure leaves both files whole, to be tried again at the next start."""
    for aside in sorted(path.parent.glob(f"{path.name}.until-*[0-9]"), reverse=True):
        if ".version-" in aside.name:
            continue
        try:
            _join(aside, path)
        except InputError:
            continue  # One of them is of a later release, which will join them.
        except (sqlite3.Error, OSError) as error:
            log.error("%s, which a rollback set aside, cannot be joined to the history (%s).", aside, error)
        else:
            log.warning("The history that a rollback had set aside as %s is joined to it again.", aside.name)


def _join(aside: Path, path: Path) -> None:
    with closing(open_database(aside, SCHEMA, VERSION, PAGE_BYTES, UPGRADES)) as database:
        open_database(path, SCHEMA, VERSION, PAGE_BYTES, UPGRADES).close()
        database.execute("ATTACH ? AS later", (str(path),))
        database.executescript(_JOIN)
    if any(Path(f"{each}-wal").exists() for each in (aside, path)):
        raise sqlite3.OperationalError("another program has it open")
    aside.replace(path)
    for copy in path.parent.glob(f"{aside.name}.version-*"):
        copy.unlink()
