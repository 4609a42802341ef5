import signal
import subprocess
from pathlib import Path

import pytest

from benchmarks.rig import MessageLog, Mosquitto, program, wait_for
from benchmarks.station_rig import Station
from edge import InputError
from edge.config.settings import MqttSettings
from edge.ward.access import Access
from edge.ward.embedded import free_port
from tests.making import command

ENROL = Path(__file__).parents[2] / "deploy" / "mosquitto" / "enrol.sh"
FILES = {
    "password_file": "password",
    "ca_file": "ca.crt",
    "cert_file": "client.crt",
    "key_file": "client.key",
}


def enrol(folder, *words):
    program("openssl")
    return Path(subprocess.check_output([ENROL, "--dir", folder, *map(str, words)], text=True).strip())


def login(folder):
    return {"username": (folder / "username").read_text().strip()} | {
        key: folder / name for key, name in FILES.items()
    }


def variables(settings):
    return {f"NICU_EDGE_MQTT_{key.upper()}": str(value) for key, value in settings.items()}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder, other, port = tmp_path_factory.mktemp("ward"), tmp_path_factory.mktemp("stranger"), free_port()
    for each in (folder, other):
        enrol(each, "init", "127.0.0.1", port, "127.0.0.1")
    logins = {name: login(enrol(folder, "bed", "a", name)) for name in ("7", "8")}
    logins |= {
        "station": login(enrol(folder, "station", "desk")),
        "stranger": login(enrol(other, "bed", "a", "7")),
    }
    with Mosquitto(folder, (folder / "mosquitto.conf").read_text(), port):
        yield f"mqtts://127.0.0.1:{port}", logins


@pytest.fixture
def desk(secured, stack):
    return stack.enter_context(MessageLog(secured[0], MqttSettings(**secured[1]["station"])))


def test_an_enrolled_box_publishes_and_its_secret_stays_private(secured, desk, start_box, monkeypatch):
    url, logins = secured
    box = start_box(url, source="sim:empty", env=variables(logins["7"]))
    wait_for(lambda: len(desk.of("vitals")) >= 4)
    listening = [
        line.split()[9] for line in Path("/proc/net/tcp").read_text().splitlines() if line.split()[3] == "0A"
    ]
    assert not {f"socket:[{inode}]" for inode in listening} & {
        str(each.readlink()) for each in Path(f"/proc/{box.process.pid}/fd").iterdir()
    }
    for name, value in variables(logins["7"]).items():
        monkeypatch.setenv(name, value)
    doctor = command("doctor", "--broker", url)
    assert "over TLS" in doctor.stdout
    assert "access rules" not in box.log
    assert logins["7"][
        "password_file"
    ].read_text().strip() not in box.log + doctor.stdout + doctor.stderr + str(desk.messages)


@pytest.mark.parametrize(
    ("borrowed", "source", "cause"),
    [
        (["ca_file"], "stranger", "certificate is not trusted"),
        (["cert_file", "key_file"], "stranger", "mqtt.cert_file"),
        (["password_file"], "8", "refused the login"),
        (["username", *FILES], "8", "access rules"),
    ],
    ids=["broker's certificate", "box's certificate", "password", "another bed"],
)
def test_a_box_that_is_refused_says_why(secured, desk, start_box, borrowed, source, cause):
    url, logins = secured
    box = start_box(
        url, source="sim:empty", env=variables(logins["7"] | {key: logins[source][key] for key in borrowed})
    )
    wait_for(lambda: cause in box.log)
    assert box.process.poll() is None
    assert not desk.of("vitals")


def test_readings_refused_by_access_rules_are_not_lost(secured, desk, start_box):
    url, logins = secured
    box = start_box(url, source="sim:empty", env=variables(logins["8"]))
    wait_for(lambda: "access rules" in box.log)
    box.stop()
    start_box(url, source="sim:empty", env=variables(logins["7"]))
    wait_for(lambda: len({each["run"] for each in desk.every_reading() if each["seq"] == 0}) == 2)


def test_a_station_cannot_write_vitals(secured, desk):
    desk.publish("nicu/a/7/vitals", {"forged": True})
    with MessageLog(secured[0], MqttSettings(**secured[1]["7"])) as box:
        box.publish("nicu/a/7/vitals", {"forged": False})
    assert wait_for(lambda: desk.of("vitals")) == [{"forged": False}]


def test_plain_text_beyond_loopback_is_warned_of(caplog):
    Access("mqtt://127.0.0.1:1883", MqttSettings())
    assert not caplog.text
    Access("mqtt://broker.invalid", MqttSettings())  # Nothing connects until a client is asked for.
    assert "plain text" in caplog.text
    with pytest.raises(InputError, match="mqtts"):
        Access("mqtt://127.0.0.1", MqttSettings(ca_file=Path("ca.crt")))


def test_only_a_station_writes_control_and_a_box_reads_only_its_own(secured, desk):
    url, logins = secured
    with MessageLog(url, MqttSettings(**logins["7"])) as box:
        box.publish("nicu/a/7/control", {"from": "box"})
        desk.publish("nicu/a/8/control", {"from": "desk to 8"})
        desk.publish("nicu/a/7/control", {"from": "desk"})
        assert wait_for(lambda: box.of("control")) == [{"from": "desk"}]
    assert {"from": "box"} not in desk.of("control")


def test_a_broker_from_before_control_is_named_as_the_cause_until_it_is_upgraded(
    tmp_path, stack, start_box, monkeypatch
):
    folder, port = tmp_path / "ward", free_port()
    enrol(folder, "init", "127.0.0.1", port, "127.0.0.1")
    first_rules = {
        (box := enrol(folder, "bed", "a", "7")): [
            "write nicu/a/7/#",
            "read nicu/a/7/status",
            "read nicu/a/7/vitals",
        ],
        (desk := enrol(folder, "station", "desk")): ["read nicu/#"],
    }
    for each, rules in first_rules.items():
        lines = [f"user {login(each)['username']}", *(f"topic {rule}" for rule in rules)]
        each.with_suffix(".acl").write_text("\n".join(lines) + "\n\n")
    (folder / "acl").write_text("".join(each.with_suffix(".acl").read_text() for each in first_rules))
    broker = stack.enter_context(Mosquitto(folder, (folder / "mosquitto.conf").read_text(), port))
    start_box(url := f"mqtts://127.0.0.1:{port}", source="sim:empty", env=variables(login(box)))
    for name, value in variables(login(desk)).items():
        monkeypatch.setenv(name, value)
    station = stack.enter_context(Station(tmp_path, url))

    def shown(key):
        return next(iter(station.get("/api/beds")), {}).get(key)

    wait_for(lambda: shown("limits"))
    station.request("/api/limits?ward=a&bed=7", "POST", {"bradycardia_bpm": 90})
    wait_for(lambda: shown("control") == "not_allowed")
    enrol(folder, "upgrade")
    broker.process.send_signal(signal.SIGHUP)
    wait_for(lambda: shown("limits")["bradycardia_bpm"] == 90, 30)
    assert shown("control") != "not_allowed"


def test_an_upgrade_lets_a_box_of_an_older_enrolment_publish_its_breathing_wave(tmp_path, stack):
    folder, port = tmp_path / "ward", free_port()
    enrol(folder, "init", "127.0.0.1", port, "127.0.0.1")
    logins = enrol(folder, "bed", "a", "cot 7"), enrol(folder, "station", "desk")
    rules, about = logins[0].with_suffix(".acl"), "nicu/a/cot 7/respiration_waveform"
    rules.write_text(rules.read_text().replace(f"write {about}", "read own/rule"))
    (folder / "acl").write_text("".join(each.with_suffix(".acl").read_text() for each in logins))
    broker = stack.enter_context(Mosquitto(folder, (folder / "mosquitto.conf").read_text(), port))
    box, desk = (
        stack.enter_context(MessageLog(f"mqtts://127.0.0.1:{port}", MqttSettings(**login(each))))
        for each in logins
    )
    for each in (about, "nicu/a/cot 7/vitals"):
        box.publish(each, {})
    assert wait_for(lambda: desk.of("vitals")) and not desk.of("respiration_waveform")
    for _ in range(2):
        enrol(folder, "upgrade")
    broker.process.send_signal(signal.SIGHUP)
    wait_for(lambda: box.publish(about, {}) or desk.of("respiration_waveform"))
    assert (rules.read_text().count(about), rules.read_text().count("own/rule")) == (1, 1)


def test_logins_are_listed_limited_and_revoked(tmp_path, stack):
    folder, port = tmp_path / "ward", free_port()
    enrol(folder, "init", "127.0.0.1", port, "127.0.0.1")
    asked = ("bed a 7", "bed b 1", "station east a", "reader audit", "reader west b")
    logins = [login(enrol(folder, *each.split())) for each in asked]
    enrol(folder, "upgrade")
    assert [" ".join(line.split()[1:]) for line in str(enrol(folder, "list")).splitlines()[1:]] == [
        "publish ward a, bed 7", "publish ward b, bed 1", "only read every ward", "only read ward b",
        "read, and write control ward a",
    ]  # fmt: skip
    broker = stack.enter_context(Mosquitto(folder, (folder / "mosquitto.conf").read_text(), port))
    box, other_box, east, audit, west = (
        stack.enter_context(MessageLog(f"mqtts://127.0.0.1:{port}", MqttSettings(**each))) for each in logins
    )
    for sender, bed in ((audit, "a/7"), (west, "b/1"), (east, "b/1"), (east, "a/7")):
        sender.publish(f"nicu/{bed}/control", {"allowed": sender is east and bed == "a/7"})
    for sender, bed in ((box, "a/7"), (other_box, "b/1"), (box, "a/7")):
        sender.publish(f"nicu/{bed}/vitals", bed)
    wait_for(lambda: [len(each.of("vitals")) for each in (audit, east, west)] == [3, 2, 1])
    assert (audit.of("control"), east.of("vitals"), west.of("vitals")) == (
        [{"allowed": True}],
        ["a/7"] * 2,
        ["b/1"],
    )

    enrol(folder, "revoke", "bed", "a", "7")
    enrol(folder, "revoke", logins[4]["username"])
    broker.process.send_signal(signal.SIGHUP)
    wait_for(lambda: all("refused the login" in (each.state.problem or "") for each in (box, west)))
    assert east.connected.is_set() and len(str(enrol(folder, "list")).splitlines()) == 1 + 3
    for name in ("..", "nobody"):
        refused = subprocess.run([ENROL, "--dir", folder, "revoke", name], capture_output=True, text=True)
        assert (refused.returncode, "There is no login" in refused.stderr) == (2, True)
