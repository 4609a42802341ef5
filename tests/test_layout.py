"""Imports run one way, and the docs keep up with the tables in the code."""

import ast
import inspect
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.rig import MessageLog, Mosquitto, vitals, wait_for
from edge.compatibility.former_names import MOVED, RENAMED
from edge.config.settings import MqttSettings
from edge.vitals.flags import MEANINGS, RESPIRATION_MEANINGS
from edge.ward.control import Control
from edge.ward.embedded import free_port
from edge.ward.messages import schemas
from tests.docs.pages import documented
from tests.ward.test_security import enrol, login

PROJECT = Path(__file__).parent.parent
# Each may import only from those before it. The root of `edge` gathers the public names, and comes after them.
LAYERS = [
    "edge.version", "edge.compatibility",
    "edge.reporting", "edge.files", "edge.signals", "edge.pictures", "edge.inference", "edge.scene", "edge.vitals",
    "edge.simulator", "edge.config", "edge.cameras", "edge.ward", "edge.daemon", "edge.station.state",
    "edge.station.storage", "edge.station.live", "edge.station.paging", "edge.station.mqtt", "edge.station.web",
    "edge.station.study", "edge.station", "edge.drawing",
    "edge.diagnosis", "edge.aiming", "edge.commands", "edge.cli", "edge", "engines.__init__",
    "engines.data", "engines.scenes", "engines.recordings", "engines.evaluation", "engines.networks",
    "engines.labelling", "engines.training", "engines.export", "engines.tuning", "engines.cli", "benchmarks",
]  # fmt: skip


def layer_of(module):
    matches = [each for each in LAYERS if f"{module}.".startswith(f"{each}.")]
    return LAYERS.index(max(matches, key=len)) if matches else -1


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in (each for package in ("edge", "engines") for each in (PROJECT / package).rglob("*.py")):
        module = ".".join(path.relative_to(PROJECT).with_suffix("").parts)
        for name in imports_of(path) if module != "edge.__init__" else ():
            needs_torch = name.startswith("torch") and layer_of(module) < LAYERS.index("engines.networks")
            if needs_torch or layer_of(name) > layer_of(module):
                wrong.append(f"{module} imports {name}")
    assert wrong == []


@pytest.mark.parametrize("name", MOVED)
def test_a_module_that_has_moved_answers_to_its_old_name(name):
    assert import_module(name) is import_module(MOVED[name])


@pytest.mark.parametrize("module", RENAMED)
def test_what_was_renamed_answers_to_its_old_name(module):
    for former, present in RENAMED[module].items():
        owner_name, _, name = former.rpartition(".")
        owner = getattr(import_module(module), owner_name) if owner_name else import_module(module)
        if isinstance(found := getattr(owner, name), property) and not hasattr(owner, present):
            assert found.fget(SimpleNamespace(**{present: 7})) == 7
            assert re.search(rf"\b{present}\b", inspect.getsource(owner))
        else:
            assert found is getattr(owner, present)


def test_the_stations_state_has_no_thread_socket_or_disk():
    used = {name for path in (PROJECT / "edge/station/state").glob("*.py") for name in imports_of(path)}
    assert not {name.split(".")[0] for name in used} & {"threading", "socket", "sqlite3", "pathlib"}


def test_the_core_has_no_thread_socket_or_clock():
    used = {
        name.split(".")[0]
        for part in ("signals", "scene", "vitals")
        for path in (PROJECT / "edge" / part).rglob("*.py")
        for name in imports_of(path)
    }
    assert not used & {"threading", "socket", "time", "datetime", "asyncio"}


def test_the_docs_give_each_flag_in_the_nurses_words():
    page = (PROJECT / "docs/readings.md").read_text()
    for flag, meaning in (*MEANINGS.items(), *RESPIRATION_MEANINGS.items()):
        assert f"| `{flag}` | {meaning.words} | {meaning.action} |" in page


def test_the_published_schemas_are_those_of_the_models():
    assert {
        path.stem: json.loads(path.read_text()) for path in PROJECT.glob("docs/schemas/*.json")
    } == schemas() | {"control": Control.model_json_schema()}


@pytest.mark.parametrize(
    "page", [PROJECT / "README.md", *PROJECT.glob("docs/*.md")], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [each for each in targets if not (page.parent / each).exists()] == []


def test_each_hazard_names_tests_that_exist():
    named = set(re.findall(r"`(test_\w+)`", (PROJECT / "docs/hazards.md").read_text()))
    written = "".join(path.read_text() for path in (PROJECT / "tests").rglob("test_*.py"))
    assert named and named <= set(re.findall(r"def (test_\w+)", written))


def test_the_examples_in_the_docs_run(cot_video, tmp_path, stack):
    subscriber, measurer = re.findall(
        r"```python\n(.*?)```", (PROJECT / "docs/interfaces.md").read_text(), re.DOTALL
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", measurer.replace("cot.mp4", str(cot_video))], text=True
    )
    assert "bpm" in printed.splitlines()[-1]
    enrol(folder := tmp_path / "broker", "init", "127.0.0.1", port := free_port(), "127.0.0.1")
    (tmp_path / "dashboard").symlink_to(enrol(folder, *documented("reader dashboard")))
    box = MqttSettings(**login(enrol(folder, "bed", "a", "7")))
    stack.enter_context(Mosquitto(folder, (folder / "mosquitto.conf").read_text(), port))
    ward = stack.enter_context(MessageLog(f"mqtts://127.0.0.1:{port}", box))
    subscriber = subscriber.replace("broker.ward.example", "127.0.0.1").replace("8883", str(port))
    with (tmp_path / "heard").open("w") as messages:
        listening = subprocess.Popen([sys.executable, "-uc", subscriber], stdout=messages, cwd=tmp_path)
    try:
        wait_for(
            lambda: (
                ward.publish("nicu/a/7/vitals", vitals("7", 0, 143))
                or "143" in (tmp_path / "heard").read_text()
            )
        )
    finally:
        listening.kill()
