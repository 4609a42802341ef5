"""Real boxes and stations of the earlier releases, with those of this one."""

import pytest

from benchmarks.page import Skipped
from benchmarks.releases import unpacked
from benchmarks.rig import Process, nicu_edge, wait_for
from benchmarks.station_rig import Station


@pytest.fixture
def source_of(tmp_path):
    def source(release):
        try:
            return release and unpacked(release, tmp_path)
        except Skipped as reason:
            pytest.skip(str(reason))

    return source


@pytest.fixture
def start_boxes(tmp_path, broker, stack, source_of):
    """Each in a bed of its release's name, with a tachycardia."""

    def start(*releases):
        settings = {"NICU_EDGE_CAMERA_WIDTH": "144", "NICU_EDGE_ALARMS_TACHYCARDIA_BPM": "120"}
        for release in releases:
            bed = release or "new"
            words = ["run", "--source=sim:calm:1", "--broker", broker.url, "--ward=a", "--bed", bed]
            command = nicu_edge(*words, "--state-dir", tmp_path / bed)
            stack.enter_context(Process(command, tmp_path / f"{bed}.log", settings, source_of(release)))

    return start


def bed_of(station, name):
    return next((each for each in station.get("/api/beds") if each["bed"] == name), {"alarms": []})


def standing(station, name):
    return [
        each["id"]
        for each in bed_of(station, name)["alarms"]
        if each["active"] and each["name"] == "tachycardia"
    ]


def test_earlier_boxes_and_stations_work_with_this_releases(tmp_path, broker, stack, source_of, start_boxes):
    def start_station(release):
        (folder := tmp_path / f"station-{release or 'folder'}").mkdir(exist_ok=True)
        return stack.enter_context(Station(folder, broker.url, source=source_of(release)))

    def act(station, route, bed, body=None, more=""):
        assert station.request(f"/api/{route}?ward=a&bed={bed}{more}", "POST", body)[0] == 204

    oldest, station = start_station("0.1"), start_station("0.2")
    start_boxes(None, "0.1", "0.2")
    wait_for(lambda: "tachycardia" in str(bed_of(oldest, "new").get("vitals")), 120)
    oldest.kill()

    # Release 0.2's station sets a limit at this release's box, and its discharge mutes only its own box.
    (episode,) = wait_for(lambda: standing(station, "0.2") and standing(station, "new"))
    act(station, "limits", "new", {"apnoea_s": 15})
    wait_for(lambda: bed_of(station, "new")["limits"]["apnoea_s"] == 15)
    for bed in ("new", "0.2"):
        act(station, "discharge", bed)
    wait_for(lambda: bed_of(station, "0.2")["standby"] and bed_of(station, "new")["limits"]["apnoea_s"] == 20)
    assert standing(station, "new") == [episode]

    # This release's station opens that one's folder, and wakes the box that was muted.
    station.stop()
    station = stack.enter_context(Station(tmp_path / "station-0.2", broker.url))
    wait_for(lambda: not bed_of(station, "0.2")["standby"] and standing(station, "0.2"))
    assert bed_of(station, "0.2")["mode"] == "vacant"
    before = wait_for(
        lambda: standing(station, "0.1") and [standing(station, each) for each in ("0.1", "0.2")]
    )
    act(station, "move", "0.1", more="&to_bed=0.2")
    act(station, "limits", "0.2", {"apnoea_s": 12})
    wait_for(
        lambda: (bed := bed_of(station, "0.2"))["limits"]["apnoea_s"] == 12 and bed["control"] == "confirmed"
    )
    wait_for(lambda: bed_of(station, "0.1")["unknown_infant"])
    assert [standing(station, each) for each in ("0.1", "0.2")] == before
    act(station, "standby", "0.2", more="&minutes=5")
    wait_for(lambda: bed_of(station, "0.2")["standby"] and not standing(station, "0.2"))
