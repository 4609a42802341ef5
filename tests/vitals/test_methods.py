import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper

from benchmarks.cots import backend
from edge import Frame, InputError, Options, read_video
from edge.inference.network import shipped
from edge.signals import spectrum
from edge.signals.spectrum import TIME_S
from edge.signals.window import standardised
from edge.simulator.cot import Cot
from edge.vitals.heart.extractor import NAMES, load_extractor
from edge.vitals.heart.methods.pulsemap import rate_map
from edge.vitals.heart.rate import filters
from edge.vitals.heart.rate.estimators import ESTIMATORS
from engines.training.pulse import noisy_wave
from tests.making import assert_right, measure, rates, seconds, skin, watch


def cells_of(bpm=130, depth=0.004):
    return np.array([each.pixels for each in skin(TIME_S, bpm, 8, depth)], np.float32) / 255


def peak(wave):
    return spectrum.RATES_BPM[spectrum.power(wave).argmax()]


@pytest.mark.parametrize("name", NAMES)
def test_every_extractor_reads_a_clean_cot(name):
    readings = watch(cot := Cot(seed=21, tone=0.2, dress="nappy"), 19, extractor=name)
    assert len(rates(readings[9:])) >= 6
    assert_right(cot, readings, within=3)


@pytest.mark.parametrize("name", NAMES)
def test_every_extractor_is_silent_on_a_real_wall(name, data):
    readings = measure(islice(read_video(data / "no-pulse" / "wall-03.mkv"), 600), extractor=name)
    assert len(readings) >= 19
    assert not rates(readings)


@pytest.mark.parametrize(
    ("name", "follows"),
    [("green", 80), ("green-red", 130), ("chrom", 130), ("pos", 130), ("pbv", 130), ("2sr", 130)],
)
def test_colour_methods_reject_a_white_flicker_that_green_follows(name, follows):
    extractor = load_extractor(name, backend())
    cells = np.array([each.pixels for each in skin(TIME_S, 130, extractor.side)], np.float32) / 255
    lamp = 1 + 0.02 * np.sin(2 * np.pi * 80 / 60 * TIME_S, dtype=np.float32)
    assert peak(extractor.extract(cells * lamp[:, None, None, None])) == pytest.approx(follows, abs=2)


@pytest.mark.parametrize("name", ["ica", "pca", "pvm"])
def test_blind_methods_find_the_periodic_source_under_a_restless_lamp(name):
    lamp = 1 + 0.02 * np.random.default_rng(0).standard_normal(128, np.float32)
    wave = load_extractor(name, backend()).extract(cells_of(depth=0.006) * lamp[:, None, None, None])
    assert spectrum.snr(spectrum.power(wave), 130) > 1.5


@pytest.mark.parametrize(("extracted_bpm", "is_accepted"), [(75, False), (220, False), (150, True)])
def test_a_clean_wave_is_accepted_only_at_a_rate_that_the_skin_has(tmp_path, extracted_bpm, is_accepted):
    tone = np.cos(2 * np.pi * extracted_bpm / 60 * TIME_S)[None].astype(np.float32)
    graph = helper.make_graph(
        [helper.make_node("Identity", ["tone"], ["wave"])],
        "stubborn",
        [helper.make_tensor_value_info("cells", TensorProto.FLOAT, [1, 3, 128, 8, 8])],
        [helper.make_tensor_value_info("wave", TensorProto.FLOAT, [1, 128])],
        [numpy_helper.from_array(tone, "tone")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    (path := tmp_path / "stubborn.onnx").write_bytes(model.SerializeToString())
    assert bool(rates(watch(Cot(3, heart_bpm=150, tone=0.1), 16, extractor=str(path)))) == is_accepted


def test_mtts_can_also_extracts_breathing():
    network = backend().load(shipped("mtts-can"))
    assert network.output_shape == (1, 2, 128)


def test_the_pulse_map_tells_skin_from_bedding():
    found = rate_map(
        backend().load(shipped("pulsemap")), np.concatenate([cells_of(120, 0.01), cells_of(depth=0)], 2)
    )
    assert found.rate_bpm[:, :3] == pytest.approx(120, abs=5)
    assert found.no_pulse[:, :3].max() < 0.5 < found.no_pulse[:, -3:].min()


def test_the_lstms_raise_the_snr_more_than_the_band_pass():
    rng = np.random.default_rng(2**41)
    waves = [noisy_wave(rng) for _ in range(40)]
    decibels = {}
    for name in filters.NAMES:
        apply = filters.load_filter(name, backend())
        decibels[name] = np.mean(
            [10 * np.log10(spectrum.snr(spectrum.power(apply(wave)), bpm)) for wave, _, bpm in waves]
        )
    assert min(decibels["lstm-mtm"], decibels["lstm-mto"], decibels["wavelet"]) > decibels["band-pass"] + 1


@pytest.mark.parametrize(
    "choice",
    [*({"filter": name} for name in filters.NAMES), *({"rate": name} for name in ESTIMATORS)],
    ids=str,
)
def test_every_filter_and_estimator_gives_the_rate(choice):
    assert measure(skin(seconds(9), 187), **choice)[-1].heart_rate.value == pytest.approx(187, abs=2)


def test_the_snr_weighted_peak_prefers_a_beat_with_its_harmonic():
    wave = sum(
        size * np.sin(2 * np.pi * bpm / 60 * TIME_S) for size, bpm in ((1, 90), (0.7, 180), (1.1, 135))
    )
    assert (ESTIMATORS["peak"](wave), ESTIMATORS["snr-peak"](wave)) == pytest.approx((135, 90), abs=2)


@given(st.floats(60, 240), st.floats(0.5, 1.05), st.floats(0, 6))
def test_counting_cycles_gives_the_mean_of_a_changing_rate(start_bpm, share, phase):
    each_bpm = np.linspace(start_bpm, max(45, start_bpm * share), 128)
    wave = standardised(np.cos(phase + 2 * np.pi * np.cumsum(each_bpm) / 1200))
    assert spectrum.demodulate(wave, peak(wave))[0] == pytest.approx(each_bpm.mean(), abs=2)


def test_a_face_is_found_and_measured():
    from skimage import data

    rng, photo = np.random.default_rng(0), data.astronaut()[:256, 100:356]

    def frame(time_s):
        pulse = 1 - 0.004 * np.array([0.4, 1, 0.6]) * np.sin(2 * np.pi * 72 / 60 * time_s)
        lit = photo.astype(float)
        lit[70:165, 85:165] *= pulse
        return Frame(np.clip(lit + rng.normal(0, 1, lit.shape), 0, 255).astype(np.uint8), time_s)

    last = measure(map(frame, seconds(10)), roi="face")[-1]
    assert last.infant_box.overlap(type(last.infant_box)(75, 65, 100, 105)) > 0.5
    assert last.heart_rate.value == pytest.approx(72, abs=2)


def test_a_mistyped_method_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean physnet"):
        Options(extractor="fysnet")


def test_the_default_path_loads_no_other_method_and_no_heavy_library():
    code = "import sys, edge.commands.run; from edge import Monitor; Monitor(); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {
        "torch",
        "scipy",
        "matplotlib",
        "pypylon",
        "fastapi",
        "amqtt",
        "av",
        "pywt",
        "engines",
    }
    assert {name.rpartition(".")[2] for name in loaded if name.startswith("edge.vitals.heart.methods.")} == {
        "learned",
        "traces",
    }
