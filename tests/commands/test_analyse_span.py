import json
from datetime import datetime

import pytest

from edge.cameras.recorder import Segment, describe_recording
from edge.cli import main
from edge.commands import analyse
from edge.drawing import chart
from tests.making import seconds, skin


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """It passes midnight after 20 s. Its third segment has a slower heart."""
    folder = tmp_path_factory.mktemp("recording")
    describe_recording(folder, datetime.fromisoformat("2026-03-17T23:59:40+01:00"), {}, {})
    for number, bpm in enumerate((150, 150, 70)):
        frames = list(skin(15 * number + seconds(15), bpm, seed=0))
        segment = Segment(folder / f"segment-{number:06d}.mkv", frames[0], 15000 * number)
        for frame in frames:
            segment.write(frame, round(1000 * frame.time_s))
        segment.close()
    return folder


@pytest.mark.parametrize("span", ["--from 00:00:20 --to 00:00:24", "--from 2026-03-17T23:00:20Z --to 44"])
def test_a_span_of_a_recording_has_its_own_times(recording, span, tmp_path, monkeypatch, capsys):
    figures = []
    monkeypatch.setattr(chart.Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    monkeypatch.setattr(analyse, "_WARM_UP_S", 10)
    assert main(["analyse", str(recording), "--roi=full", f"--plot={tmp_path}/a.png", *span.split()]) == 0
    messages = [json.loads(each) for each in capsys.readouterr().out.splitlines()]
    assert [(each["stream_time_s"], each["time"][11:19]) for each in messages] == [
        (40 + at, f"23:00:2{at}") for at in range(1, 5)
    ]
    assert messages[-1]["heart_rate"]["value"] == pytest.approx(70, abs=3)
    rates, *_, spectra = figures[0].axes
    assert spectra.get_xticklabels()[0].get_text() == "00:00:20" and len(rates.patches) >= 1
    assert messages[-1]["alarms"][0]["name"] == "bradycardia"


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        ("--from 00:10", "beyond its end"),
        ("--from 9 --to 3", "must lie after"),
        ("--to 3/4/26", "not a date"),
    ],
)
def test_a_bad_span_is_refused(recording, span, cause, capsys):
    assert main(["analyse", str(recording), "--roi=full", *span.split()]) == 2
    assert cause in capsys.readouterr().err
