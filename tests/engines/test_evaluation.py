import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.cots import backend
from edge import Options
from edge.signals import spectrum
from edge.simulator.cot import Cot, Spell
from engines.evaluation import metrics
from engines.evaluation.trial import run_trial
from engines.recordings.reference import Reference
from engines.recordings.simulated import simulated_recording
from tests.making import assert_refused, engines, seconds, skin, write_video


def seconds_of(value, truth):
    value = np.array(value, float)
    return metrics.Seconds(
        value, value - 2, value + 2, np.array(truth, float), value * np.nan, value * np.nan
    )


def test_agreement_against_values_worked_out_on_paper():
    # The errors are 1, -3, 12 and 2: their mean is 3, and their squared deviations sum to 122.
    found = metrics.agreement(seconds_of([101, 117, 152, 162, np.nan, 99], [100, 120, 140, 160, 150, np.nan]))
    limit = 1.96 * (122 / 3) ** 0.5
    expected = {
        "reported_share": 5 / 6,
        "mae_bpm": 4.5,
        "rmse_bpm": 39.5**0.5,
        "bias_bpm": 3,
        "gross_share": 0.25,
        "coverage": 0.5,
    }
    expected |= {"lower_limit_bpm": 3 - limit, "upper_limit_bpm": 3 + limit, "median_width_bpm": 4}
    expected["r"] = stats.pearsonr([101, 117, 152, 162], [100, 120, 140, 160]).statistic
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert metrics.agreement(seconds_of([np.nan], [100]))["mae_bpm"] is None


def test_bounds_are_over_subjects_not_seconds():
    subjects = [seconds_of([100 + error] * 500, [100] * 500) for error in (1, 5)]
    assert metrics.bounds(subjects)["mae_bpm"] == [1, 5]
    assert metrics.bounds(subjects[:1])["mae_bpm"] is None


def test_snr_and_template_match_of_known_waves():
    pulse, other = (np.cos(2 * np.pi * bpm / 60 * spectrum.TIME_S) for bpm in (120, 170))
    assert 10 * np.log10(spectrum.snr(spectrum.power(pulse + other / 2), 120)) == pytest.approx(6.02, abs=0.5)
    assert metrics.template_match(pulse, metrics.peaks_of(pulse, 120, 20)) == pytest.approx(1)
    # Two like pulses and one upside down correlate with their mean by 1, 1 and -1.
    assert metrics.template_match(np.array([0, 1, 0, 1, 0, -1, 0.0]), np.array([1, 3, 5])) == pytest.approx(
        1 / 3
    )


def test_variability_of_a_heart_with_two_known_swings():
    beats_s = [0.0]
    while beats_s[-1] < 235:
        beats_s.append(
            beats_s[-1]
            + 0.5
            + sum(size * np.sin(2 * np.pi * hz * beats_s[-1]) for size, hz in ((0.02, 0.1), (0.01, 0.25)))
        )
    # A sine's variance is half its square, and a step of T scales it by 2 sin(πfT).
    steps = 200 * (2 * np.sin(np.pi * 0.05)) ** 2 + 50 * (2 * np.sin(np.pi * 0.125)) ** 2
    expected = {"sdnn_ms": 250**0.5, "rmssd_ms": steps**0.5, "lf_ms2": 200, "hf_ms2": 50}
    assert metrics.variability(np.array(beats_s)) == pytest.approx(expected, rel=0.06)


def test_a_monitors_delay_is_shown_and_applied_only_when_asked():
    recording = simulated_recording(Cot(5, side=144, spells=(Spell("heart", 14, 26, 115, 8),)), 42)
    rate = recording.reference().rate
    late = replace(recording, reference=lambda: Reference(replace(rate, time_s=rate.time_s + 4)))
    shown, applied = (run_trial(late, Options(), backend(), delay) for delay in ("0", "auto"))
    assert (shown.estimated_delay_s, shown.applied_delay_s, applied.applied_delay_s) == (4, 0, 4)
    assert metrics.agreement(applied.seconds)["mae_bpm"] < 1 < 5 < metrics.agreement(shown.seconds)["mae_bpm"]


def test_one_bad_recording_is_named_and_the_others_are_scored(tmp_path):
    for name in ("good", "<b>$marked$", "broken"):
        (folder := tmp_path / "study" / name).mkdir(parents=True)
        write_video(folder / "video.mkv", skin(seconds(13)))
        (folder / "reference.csv").write_text("time_s,HR\n" + "".join(f"{at},151\n" for at in range(15)))
    (folder / "video.mkv").write_text("not a video")
    words = ["evaluate", tmp_path / "study", "--roi", "full", "--extractor", "cellnet", "--extractor", "pos"]
    result = engines(*words, "--json", "--report", tmp_path / "report.html")
    summary, page = json.loads(result.stdout), (tmp_path / "report.html").read_text()
    assert (list(summary["failures"]), list(summary["extractors"])) == (["broken"], ["cellnet", "pos"])
    assert (summary["mae_bpm"], summary["reported_share"]) == pytest.approx((1, 1), abs=0.4)
    assert "broken is left out" in result.stderr
    assert "<b>" not in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "by recording" in engines(*words).stdout
    assert_refused(engines("evaluate", folder), "No recording could be scored")
