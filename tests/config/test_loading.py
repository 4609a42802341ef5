import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import InputError, Options
from edge.config.loading import KEYS, load_settings
from edge.config.settings import Settings, check_name

EXAMPLE = Path(__file__).parents[2] / "deploy" / "bed.example.toml"
PLAIN = '# Säuglingsstation\nward = "a"\nbed = 7\n\n[camera]\nfps = 30\n'


@pytest.fixture
def load(tmp_path):
    def load(content, given=None, **environ):
        (tmp_path / "bed.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(tmp_path / "bed.toml", given or {}, environ)

    return load


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, encoding, line_end):
    settings = load(PLAIN.replace("\n", line_end).encode(encoding))
    assert (settings.ward, settings.bed, settings.camera.fps) == ("a", "7", 30)


def test_letter_case_and_a_decimal_bed_are_kept_straight(load):
    settings = load(
        'Bed = 7.10\nBackend = "ONNXRuntime"\nROI = [1, 2, 30, 40]\n[Camera]\nFPS = 29.7\nmains-hz = "60"'
    )
    assert (settings.bed, settings.backend, settings.camera.fps, settings.camera.mains_hz) == (
        "7.10",
        "onnxruntime",
        29.7,
        60,
    )
    assert settings.options.roi == (1, 2, 30, 40)


def test_a_name_in_a_legacy_code_page_is_refused_as_ambiguous(load):
    with pytest.raises(InputError, match=r"ward has a letter.*UTF-8"):
        load('ward = "Süd"'.encode("cp1252"))


def test_all_mistakes_are_reported_at_once_with_file_key_and_nearest_name(load):
    with pytest.raises(InputError) as refusal:
        load(
            'bed = "7/8"\nextractor = "celnet"\n[camera]\nfsp = 20\n'
            'width = 99999\nward = "a"\n[alarms]\nbradycardia_bpm = 300'
        )
    lines = str(refusal.value).splitlines()
    assert len(lines) == 6
    assert all("bed.toml: " in line for line in lines)
    for words in (
        "camera.fsp is not a setting. Did you mean camera.fps?",
        "Did you mean cellnet?",
        "8192",
        "'/'",
        "above the first",
    ):
        assert words in str(refusal.value)


def test_the_command_line_wins_over_variables_which_win_over_the_file(load):
    settings = load(PLAIN, {"bed": "9", "ward": None}, NICU_EDGE_BED="8", NICU_EDGE_CAMERA_FPS="25")
    assert (settings.ward, settings.bed, settings.camera.fps) == ("a", "9", 25)


def test_paths_start_from_the_files_folder(load, tmp_path):
    settings = load('source = "night.mkv"\n[mqtt]\nca_file = "ca.crt"')
    assert (settings.source, settings.mqtt.ca_file) == (str(tmp_path / "night.mkv"), tmp_path / "ca.crt")


@pytest.mark.parametrize(
    "content", ['broker = "mqtt://box:hunter2@127.0.0.1"', '[mqtt]\npassword = "hunter2"']
)
def test_a_password_in_the_wrong_place_is_refused_and_not_repeated(load, content):
    with pytest.raises(InputError, match="password_file") as refusal:
        load(content)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("#" * 2**21, "limit of 1 MB"),
        ("bed = 07", "not TOML"),
        ("version = 2", "version"),
        ("bed = true", "cannot be true"),
    ],
    ids=range(4),
)
def test_other_bad_files_are_named(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_the_example_holds_every_setting_and_its_true_default(load):
    text = EXAMPLE.read_text()
    everything = load(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert {
        key
        for key in KEYS
        if key.rpartition(".")[2]
        not in (getattr(everything, key.split(".")[0]) if "." in key else everything).model_fields_set
    } == set()
    defaults = load(re.sub(r"(?m)^# (\w+ = (?!.*# example))", r"\1", text))
    named = {"ward", "bed", "broker", "source", "extractor", "filter", "rate"}
    assert defaults.model_dump(exclude=named) == Settings().model_dump(exclude=named)
    assert defaults.options == Options()


@given(st.text(max_size=80))
def test_a_name_is_one_level_of_a_topic_or_is_refused(written):
    try:
        name = check_name(written)
    except InputError:
        return
    assert name
    assert not set(name) & set("/+#\0\n")
    assert check_name(name) == name


def test_a_respiration_network_and_its_alarm_limit_reach_the_options(load, tmp_path):
    options = load('respiration = "models/own"\n[alarms]\nno_respiration_s = 90\n').options
    assert (options.respiration, options.limits.no_respiration_s) == (tmp_path / "models/own", 90)
    assert load("", {"respiration": "given.onnx"}).options.respiration == Path("given.onnx")
