import copy
import json
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch

from benchmarks.cots import backend
from edge import InputError
from edge.inference.network import shipped
from edge.inference.reference import disagreement, probe
from edge.scene.detection.detector import class_names
from edge.signals.spectrum import peak_bpm
from edge.ward.embedded import free_port
from engines.cli import main
from engines.data.clips import ClipPool, write_clips
from engines.export.bundle import Checks, export_bundle, export_graph
from engines.networks import weights
from engines.networks.catalogue import RECIPES
from engines.networks.folding import fold_norms, lower_convolutions
from engines.networks.slimming import factorise, initialise_factorised
from engines.training import loop, losses
from engines.training.train import Job, train
from engines.tuning.recorded import Stretch
from tests.making import assert_refused, engines

TIME_S = torch.arange(128) / 20


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    assert main(["simulate", str(folder), "--clips", "40", "--compressed", "4"]) == 0
    assert main(["simulate", str(folder), "--clips", "40", "--compressed", "0", "--grey"]) == 0
    return folder


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    for kind in ("images", "labels"):
        (folder / kind).mkdir()
    for number in range(16):
        noise = np.random.default_rng(number).integers(0, 255, (48, 48, 3), np.uint8)
        cv2.imwrite(str(folder / f"images/{number}.png"), noise)
        (folder / f"labels/{number}.txt").write_text(f"{number % 3} 0.5 0.5 0.4 0.4\n")
    (folder / "classes.txt").write_text("Baby\r\nhand\r\nbottle\r\n")
    return folder


def test_simulating_is_seeded_and_goes_on_where_it_stopped(clips, tmp_path):
    write_clips(tmp_path, 40, 0, [], 0)
    (shard,) = tmp_path.iterdir()
    assert np.array_equal(np.load(shard), np.load(clips / shard.name))
    written = shard.stat().st_mtime_ns
    write_clips(tmp_path, 40, 4, [], 0)
    assert (shard.stat().st_mtime_ns, len(list(tmp_path.iterdir()))) == (written, 2)


def test_frequency_augmentation_keeps_the_wave_and_the_rate_together(clips):
    pool, rng = ClipPool(clips), np.random.default_rng(0)
    for example in (pool.example(rng) for _ in range(40)):
        assert np.sum(np.diff(np.sign(example.wave)) != 0) == pytest.approx(
            example.rate_bpm * 127 / 600, abs=1.01
        )


def test_recordings_of_an_ordinary_heart_also_teach_bradycardia_in_their_own_noise():
    rng, pulse = np.random.default_rng(0), np.sin(2 * np.pi * 2.5 * np.arange(308) / 20)
    cells = 0.5 + 0.001 * pulse[:, None, None, None] + rng.normal(0, 0.002, (308, 8, 8, 3))
    stretch = Stretch(cells.astype(np.float32), np.full(10, 150.0), None)
    examples = [(each.cells, each.rate_bpm) for each in (stretch.example(rng) for _ in range(30))]
    runs = [(views[0], rate) for _ in range(30) for views, rate in stretch.run(rng)[-1:]]
    for windows in (examples, runs):
        assert min(rate for _, rate in windows) < 70
        for window, rate in windows:
            assert peak_bpm((window - window.mean(0)).mean((1, 2, 3))) == pytest.approx(rate, abs=2)
            assert np.diff(window, axis=0).std() > 0.001


def test_the_losses_against_known_values():
    wave, rate = torch.sin(2 * torch.pi * 2 * TIME_S)[None], torch.tensor([120.0])
    assert losses.negative_pearson(torch.cat([3 * wave + 1, -wave]), wave).tolist() == pytest.approx(
        [0, 2], abs=1e-3
    )
    assert losses.negative_snr(wave, rate) < -5 < 5 < losses.negative_snr(wave, rate * 1.4)
    assert losses.pearson_and_snr(wave, wave, rate) < losses.pearson_and_snr(-wave, wave, rate)
    answers, truth = torch.tensor([[2.0, -1], [2.6, -1], [2, 0]]), torch.tensor([2.0, 2, 2])
    for ours, theirs in (
        (losses.gaussian, torch.distributions.Normal),
        (losses.laplace, torch.distributions.Laplace),
    ):
        expected = -theirs(answers[:, 0], answers[:, 1].exp()).log_prob(truth)
        assert torch.allclose(ours(answers, truth).diff(), expected.diff(), atol=1e-3)


def test_only_the_pulse_counts_towards_a_waves_size():
    pulse, hum = (torch.sin(2 * torch.pi * hertz * TIME_S) for hertz in (2, 8))
    waves = torch.stack([pulse, 0.5 * pulse + 0.375**0.5, 0.5 * pulse + 0.75**0.5 * hum])
    assert (2 * waves.square().mean(1)).tolist() == pytest.approx([1, 1, 1], abs=0.03)
    assert losses.amplitude_penalty(waves, 1).tolist() == pytest.approx([0, 1.3, 1.3], abs=0.07)


@pytest.mark.parametrize(
    "name", [name for name in RECIPES if not name.startswith(("detector", "respiration", "heart"))]
)
def test_each_network_trains_and_exports(name, clips, tmp_path):
    assert np.isfinite(train(Job(name, tmp_path / "new.pt", clips, steps=2, batch=3)))
    export_graph(tmp_path / "new.pt", tmp_path / "new.onnx")
    assert backend().load(tmp_path / "new.onnx").input_shape == RECIPES[name].input_shape


@pytest.mark.parametrize("loss", ["pearson", "snr", "pearson+snr"])
def test_the_papers_losses_train(loss, clips, tmp_path):
    assert np.isfinite(train(Job("rtrppg", tmp_path / "new.pt", clips, steps=2, batch=6, wave_loss=loss)))


def test_a_resumed_run_ends_where_an_unbroken_one_does(clips, tmp_path, monkeypatch):
    train(job := Job("cellnet", tmp_path / "whole.pt", clips, steps=4, batch=3))
    save = loop.save_checkpoint

    def save_then_stop(state, path):
        save(state, path)
        if state["step"] == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "_SAVE_EVERY_S", 0)
    monkeypatch.setattr(loop, "save_checkpoint", save_then_stop)
    with pytest.raises(KeyboardInterrupt):
        train(broken := replace(job, checkpoint=tmp_path / "broken.pt"))
    train(broken)
    whole, resumed = (loop.load_checkpoint(each.checkpoint)["model"] for each in (job, broken))
    assert all(torch.equal(whole[name], resumed[name]) for name in whole)


def test_denormal_numbers_are_flushed_only_while_training_even_if_it_fails(tmp_path):
    def loss(rng, progress):
        raise ArithmeticError(sys.float_info.min / 2)

    with pytest.raises(ArithmeticError, match=r"^0\.0$"):
        loop.fit(torch.nn.Linear(1, 1), loss, loop.Plan(1, 0.1, tmp_path / "new.pt"))
    assert sys.float_info.min / 2 > 0


def test_physnet_trains_fused_with_rateprobest(clips, tmp_path):
    words = ["train", "physnet", "--fused", "--rate-loss", "gaussian", "--steps", "2", "--batch", "3"]
    assert main([*words, "--clips", str(clips), "--out", str(tmp_path / "fused.pt")]) == 0
    assert main(["export", str(tmp_path / "fused.pt"), "--side", "128"]) == 0
    tuned, plain = (
        backend().load(each)(probe((1, 1, 128)))
        for each in (tmp_path / "fused.rate.onnx", shipped("rateprobest"))
    )
    assert not np.array_equal(tuned, plain)


@pytest.mark.parametrize("name", ["rtrppg", "physnet", "rateprobest", "detector"])
def test_folding_and_lowering_leave_the_answers_alone(name):
    torch.manual_seed(0)
    plain, batch = RECIPES[name].build(), torch.from_numpy(probe(RECIPES[name].input_shape))
    for key, value in plain.state_dict().items():
        if "running" in key:
            value.uniform_(0.5, 1.5)
    fold_norms(quick := copy.deepcopy(plain.eval()))
    lower_convolutions(quick)
    assert not any("BatchNorm" in type(each).__name__ for each in quick.modules())
    with torch.no_grad():
        assert disagreement(quick(batch).numpy(), plain(batch).numpy()) < 1e-4


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (torch.nn.Conv2d(8, 200, 3, 2, 1), (4, 8, 9, 9)),
        (torch.nn.Conv2d(64, 64, 3, 1, 2, 2), (4, 64, 9, 9)),
        (torch.nn.Conv1d(32, 64, 17, padding=8), (4, 32, 40)),
    ],
)
def test_slimming_loses_nothing_of_a_layer_that_answers_in_few_directions(layer, shape):
    torch.manual_seed(0)
    whole, batch = torch.nn.Sequential(layer), torch.randn(shape)
    few = torch.randn(layer.out_channels, 4) @ torch.randn(4, layer.weight[0].numel())
    layer.weight.data = few.view_as(layer.weight)
    factorise(thin := copy.deepcopy(whole))
    initialise_factorised(thin, whole, lambda: thin(torch.randn(shape)))
    assert sum(each.numel() for each in thin.parameters()) < 0.75 * layer.weight.numel()
    with torch.no_grad():
        assert disagreement(thin(batch).numpy(), whole(batch).numpy()) < 1e-3


@pytest.mark.parametrize("name", ["rateprobest", "detector"])
def test_a_network_is_slimmed_and_its_file_remembers_both_stages(name, clips, pictures, tmp_path):
    notes = {"network": name, "command": "the first"} | (
        {"names": ["infant", "hand", "bottle"]} if name == "detector" else {}
    )
    wide = {"model": weights.build(notes).state_dict(), "notes": notes, "step": 9, "seconds": 60}
    loop.save_checkpoint(wide, tmp_path / "wide.pt")
    job = Job(
        name,
        tmp_path / "slim.pt",
        clips,
        pictures,
        tmp_path / "wide.pt",
        steps=2,
        batch=3,
        slim=True,
        command="the second",
    )
    assert np.isfinite(train(job))
    card = (
        export_bundle(job.checkpoint, tmp_path / "slim.onnx", Checks(clips, 80))
        .with_suffix(".md")
        .read_text()
    )
    assert card.index("`the first`") < card.index("`the second`")
    again = export_bundle(tmp_path / "slim.onnx", tmp_path / "again.onnx", Checks(clips, 80))
    assert (
        again.with_suffix(".md").read_text().split("##")[0]
        == card.replace("# slim", "# again").split("##")[0]
    )
    wide_bytes = 4 * sum(each.numel() for each in wide["model"].values())
    assert (tmp_path / "slim.onnx").stat().st_size < (2 / 3 if name == "detector" else 1 / 2) * wide_bytes
    with pytest.raises(InputError, match="not slim yet"):
        train(replace(job, start=tmp_path / "slim.onnx"))


@pytest.mark.parametrize("name", ["cellnet", "rtrppg", "physnet", "rateprobest", "detector"])
def test_a_shipped_file_turns_back_into_the_network_that_it_runs(name):
    batch = probe(RECIPES[name].input_shape)
    with torch.no_grad():
        again = weights.load(shipped(name))[0](torch.from_numpy(batch)).numpy()
    assert disagreement(again, backend().load(shipped(name))(batch)) < 1e-3


def test_the_detector_is_fine_tuned_with_further_classes(pictures, tmp_path):
    words = ["train", "detector", "--from", "shipped", "--steps", "2", "--batch", "3"]
    assert main([*words, "--out", str(tmp_path / "ours.pt"), "--pictures", str(pictures)]) == 0
    assert main(["export", str(tmp_path / "ours.pt"), "--pictures", str(pictures)]) == 0
    names = class_names(backend().load(tmp_path / "ours.onnx").metadata["names"])
    assert names == ["infant", "hand", "bottle"]
    assert "| Shipped | This one |" in (tmp_path / "ours.md").read_text()


def test_two_torchrun_processes_share_their_gradients(clips, tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    words = ["train", "cellnet", "--clips", str(clips), "--steps", "3", "--batch", "3", "--out"]
    launch = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={free_port()}",
    ]
    result = subprocess.run(
        [*launch, "-m", "engines.cli", *words, tmp_path / "two.pt"],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    assert np.isfinite(json.loads(result.stdout)["loss"])
    main([*words, str(tmp_path / "one.pt")])
    one, two = (loop.load_checkpoint(tmp_path / name)["model"] for name in ("one.pt", "two.pt"))
    assert not torch.equal(one["carry.weight"], two["carry.weight"])


def test_bad_input_is_named(tmp_path):
    (tmp_path / "junk.pt").write_text("junk")
    assert_refused(engines("export", tmp_path / "junk.pt"), "not a checkpoint")
    assert_refused(
        engines("train", "cellnet", "--clips", tmp_path, "--out", tmp_path / "new.pt"),
        "nicu-engines simulate",
    )
