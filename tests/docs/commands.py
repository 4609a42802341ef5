"""How the commands in the docs are run. A new one needs no entry here: it is run as written, and must succeed.

A command is a line of a `sh` block, a `python` block, or inline code that begins with one of our programs. Those of a
page run in order, in one folder that holds what a reader would have (see `reader.py`). Each key is a regular
expression that is searched for in the command as it is written.
"""

CANNOT_RUN = {
    r"^make (test|quick|lint)\b": "It is what runs this test.",
    r"^make test-arm": "It fetches and emulates an Arm system, for a quarter of an hour.",
    r"python -m benchmarks\.": "Each takes up to hours of an idle machine, and rewrites the docs.",
    r"pip install": "It needs a package index, and tests reach only loopback.",
    r"bundle\.sh .*--jetpack": "The same. tests/deploy/test_install.py makes a bundle for this machine.",
    r"^deploy/pin\.sh": "The same.",
    r"^journalctl": "It needs a booted systemd.",
}
"""The make targets and the benchmarks' modules must exist all the same."""

RUN_BY = {
    r"^ansible-playbook": "tests/deploy/test_upgrade.py",
    r"^sudo bundle/deploy/install\.sh": "tests/deploy/test_upgrade.py",
    r"^install\.sh --rollback": "tests/deploy/test_upgrade.py",
    r"nicu-edge build-engines": "tests/inference/test_tensorrt.py",
    r"from paho\.mqtt import|read_video\(\"cot\.mp4\"\)": "tests/test_layout.py",
    r"find_study\(": "tests/docs/test_protocol.py",
}
"""These need a ward of boxes, a GPU's double or a publisher. The tests named take them from the docs."""

PROTOCOL = "study.md"
"""It needs a ward and a browser, so `test_protocol.py` follows it."""

STAND_INS = {
    "--source basler": "--source basler-emulator:{cot}",
    "--source usb:0": "--source basler-emulator:{face}",
    "init broker.ward.example": "init 127.0.0.1 {tls_port} 127.0.0.1",
    "broker.ward.example:8883": "127.0.0.1:{tls_port}",
    "mqtt://127.0.0.1:1883": "{broker}",
    "127.0.0.1:8080": "127.0.0.1:0",
    " /etc/": " $MACHINE/etc/",
    " /tmp/": " $MACHINE/tmp/",
    "--enrolment FOLDER": "--enrolment {enrolment}",
    " ...": " --source sim:calm:1 --broker {broker} --ward a --bed {bed}",
    "login NAME": "login nurse",
}
"""For a reader's own cameras, hosts, folders and names."""

CUT_DOWN = {
    r"nicu-edge record": "--seconds 14",
    r"nicu-edge bench": "--seconds 3",
    r"nicu-engines simulate": "--clips 40 --compressed 2",
    r"nicu-engines scenes": "--count 1 --jobs 1",
    r"nicu-engines train": "--steps 2 --batch 4",
    r"nicu-engines train respiration --recordings": "--scenes {scenes}",
    r"nicu-engines export .*--clips": "--windows 80",
}
"""Options that are added, so that hours become seconds."""

RUNS_UNTIL = {
    r"make demo": r"nicu/demo/1/vitals .* heart +\d",
    r"nicu-edge demo": r"heart +1[345]\d\.\d",
    r"nicu-edge run": r"Measuring\.",
    r"nicu-edge aim": r"The live view is at",
    r"nicu-edge station": r"The station is at",
}
"""These go on until they are stopped. The page's later commands run meanwhile."""

MUST_PRINT = {
    r"install\.sh --ward": r"(?s)Running doctor.*ok +camera.*ok +broker.*In service",
    r"install\.sh --station": r"In service",
    r"enrol\.sh list": r"reader-dashboard-\w+ +only read +every ward",
    r"nicu-edge doctor": r"(?s)ok +camera .*ok +aim.*ok +broker",
    r"nicu-edge bench": r"This box (keeps up, with a margin of [\d.]+ times|does NOT keep up)",
    r"nicu-engines evaluate": r"Heart rate against the reference",
    r"train \w+ --recordings": r"(?si)recordings of 1 subjects.*\| shipped \|.*\| this one \|",
}
