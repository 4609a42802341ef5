import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from benchmarks.rig import program
from edge.config.loading import load_settings
from tests.deploy.machines import bundle_of, write_wheel
from tests.making import assert_refused, lines_of

PROJECT = Path(__file__).parents[2]
UNKNOWN_TO_237 = """ProtectClock ProtectHostname ProtectKernelLogs RestrictSUIDSGID OOMPolicy
LoadCredential ProtectProc PrivateIPC SystemCallFilter BindPaths BindReadOnlyPaths"""
"""Or known, and harmful there."""


def run(*words, **more):
    return subprocess.run([*map(str, words)], capture_output=True, text=True, timeout=600, **more)


def needed_by(name, found, extras=()):
    for each in map(Requirement, metadata.requires(name) or []):
        if (
            not each.marker or any(each.marker.evaluate({"extra": extra}) for extra in ("", *extras))
        ) and canonicalize_name(each.name) not in found:
            found.add(canonicalize_name(each.name))
            needed_by(each.name, found, each.extras)
    return found


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    """Made by the real script. This environment's own packages, packed again, stand in for the index."""
    folder = tmp_path_factory.mktemp("bundle")
    for name in needed_by("nicu-edge", {"setuptools"}):
        package = metadata.distribution(name)
        with zipfile.ZipFile(
            folder / f"{name.replace('-', '_')}-{package.version}-py3-none-any.whl", "w"
        ) as wheel:
            for file in package.files:
                if file.parts[0] != ".." and file.suffix != ".pyc" and "tests" not in file.parts:
                    wheel.write(file.locate(), file)
    with tarfile.open(folder / "python.tar.gz", "w:gz") as archive:
        link = tarfile.TarInfo("python/bin/python3")
        link.type, link.linkname = tarfile.SYMTYPE, str(Path(sys.executable).resolve())
        archive.addfile(link)
    offline = {
        "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": str(folder),
        "PIP_CONFIG_FILE": "/dev/null",
    }
    made = run(
        PROJECT / "deploy/bundle.sh",
        folder / "out",
        "--python-archive",
        folder / "python.tar.gz",
        env=offline,
    )
    assert made.returncode == 0, made.stderr
    return folder / "out"


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    """Without the libraries' wheels, for what does not depend on them."""
    return bundle_of(tmp_path_factory.mktemp("light") / "bundle")


def test_the_wheel_holds_the_models_and_stays_under_30_mb(bundle):
    (wheel,) = bundle.glob("wheels/nicu_edge-*.whl")
    assert wheel.stat().st_size < 30e6
    assert {"edge/models/detector.onnx", "edge/station/page/index.html"} <= set(
        zipfile.ZipFile(wheel).namelist()
    )
    assert not list(bundle.glob("wheels/torch*"))


def test_install_upgrade_and_uninstall_in_a_scratch_root(bundle, light, tmp_path, cot_video):
    install, root = [bundle / "deploy/install.sh", "--root", tmp_path / "root"], tmp_path / "root"
    config, command = root / "etc/nicu-edge/bed.toml", root / "usr/local/bin/nicu-edge"
    assert_refused(run(*install), "--ward")
    first = run(
        *install,
        "--ward",
        'Süd "$(x)"',
        "--bed",
        "07",
        "--broker",
        "mqtt://127.0.0.1:1883",
        "--source",
        "sim",
    )
    assert first.returncode == 0, first.stderr
    baked = [each for each in root.rglob("*") if each.is_symlink() and str(root) in str(each.readlink())]
    assert (baked, run("grep", "-rlF", root, root).stdout) == ([], "")
    assert (load_settings(config, {}).ward, load_settings(config, {}).bed) == ('Süd "$(x)"', "07")
    assert lines_of(run(command, "analyse", cot_video, cwd=tmp_path))[-1]["heart_rate"]
    assert_refused(
        run(root / "opt/nicu-edge/current/bin/nicu-engines", "train", "cellnet", cwd=tmp_path), "PyTorch"
    )
    assert (root / "etc/systemd/system/multi-user.target.wants/nicu-edge.service").is_file()
    assert not (root / "etc/systemd/system/nicu-edge.service.d").exists()
    assert "2676" in (root / "etc/udev/rules.d/70-nicu-edge.rules").read_text()
    assert "usbfs_memory_mb" in (root / "etc/tmpfiles.d/nicu-edge.conf").read_text()

    edited, release = config.read_text() + "[alarms]\napnoea_s = 15\n", command.resolve()
    config.write_text(edited + "typo = 1\n")
    assert_refused(run(*install, "--bundle", light), "typo")
    assert command.resolve() == release
    config.write_text(edited)
    assert run(*install).returncode == 0
    assert command.resolve() != release
    assert run(command, "run", "--check", "--config", config).returncode == 0

    assert run(*install, "--uninstall").returncode == 0
    assert {each.name for each in root.rglob("*") if not each.is_dir()} == {"bed.toml", "bed.example.toml"}
    assert config.read_text() == edited


def test_an_image_gets_its_user_and_runs_on_the_processor_if_pycuda_does_not_compile(light, tmp_path):
    (tmp_path / "image/etc").mkdir(parents=True)
    for name, line in {
        "nv_tegra_release": "# R36",
        "passwd": "root:x:0:0::/:/bin/sh",
        "group": "video:x:44:",
    }.items():
        (tmp_path / "image/etc" / name).write_text(line + "\n")
    jetsons = shutil.copytree(light, tmp_path / "bundle", copy_function=os.link)
    for name, text in {"jetpack": "6\n", "SHA256SUMS": "", "pycuda-1.tar.gz": "no source"}.items():
        (jetsons / name).unlink(missing_ok=True)
        (jetsons / name).write_text(text)
    (jetsons / "SHA256SUMS").write_text(run("sha256sum", "jetpack", cwd=jetsons).stdout)
    as_root = ["unshare", "--map-root-user"] * (os.geteuid() != 0)
    words = ["--root", tmp_path / "image", "--ward", "a", "--bed", "7", "--broker", "mqtt://127.0.0.1:1883"]
    result = run(*as_root, jetsons / "deploy/install.sh", *words, "--source", "CSI:1")
    assert result.returncode == 0, result.stderr
    assert "will run on the processor" in result.stderr
    assert "PrivateTmp=no" in (tmp_path / "image/etc/systemd/system/nicu-edge.service.d/csi.conf").read_text()
    assert "video:x:44:nicu-edge" in (tmp_path / "image/etc/group").read_text()
    assert (
        load_settings(tmp_path / "image/etc/nicu-edge/bed.toml", {}).tensorrt.python
        == "/opt/nicu-edge/worker-python"
    )


def test_an_empty_wheel_is_refused_even_from_within_the_checkout(bundle, tmp_path):
    empty = shutil.copytree(
        bundle, tmp_path / "bundle", copy_function=os.link, ignore=shutil.ignore_patterns("*.whl", "SHA*")
    )
    write_wheel(empty / "wheels", "UNKNOWN", {})
    (empty / "SHA256SUMS").write_text(run("sha256sum", "jetpack", cwd=empty).stdout)
    result = run(empty / "deploy/install.sh", "--root", tmp_path / "root", "--bed", "7", cwd=PROJECT)
    assert (result.returncode, list(tmp_path.glob("root/opt/nicu-edge/releases/*"))) == (2, [])


def test_a_bundle_for_another_machine_is_refused(light, tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/nv_tegra_release").write_text("# R32 (release), REVISION: 7.6")
    assert_refused(run(light / "deploy/install.sh", "--root", tmp_path, "--bed", "7"), "this machine has '4'")


@pytest.mark.parametrize("jetpack", "456")
def test_each_jetpack_pins_every_dependency(jetpack):
    pins = dict(
        line.split("==")
        for line in (PROJECT / f"deploy/pins/jetpack-{jetpack}.txt").read_text().splitlines()[1:]
    )
    for each in map(Requirement, metadata.requires("nicu-edge")):
        assert each.marker or pins[canonicalize_name(each.name)] in each.specifier


def test_the_scripts_pass_shellcheck():
    scripts = [
        *PROJECT.glob("deploy/**/*.sh"),
        "tests/get-programs.sh",
        "tests/doubles/systemd/sudo",
        ".ci/run",
    ]
    result = run(program("shellcheck"), "-x", *scripts, cwd=PROJECT)
    assert result.returncode == 0, result.stdout


def test_the_units_verify_and_suit_systemd_237(tmp_path):
    (tmp_path / "nicu-edge.service.d").mkdir()
    for unit in (*PROJECT.glob("systemd/*.service"), PROJECT / "deploy/csi.conf"):
        assert not set(re.findall(r"(?m)^(\w+)=", unit.read_text())) & set(UNKNOWN_TO_237.split())
        (tmp_path / ("nicu-edge.service.d" * (unit.suffix == ".conf")) / unit.name).write_text(
            unit.read_text()
            .replace("/opt/nicu-edge/current/bin", str(Path(sys.executable).parent))
            .replace("/opt/nicu-edge/switcher", str(PROJECT))
        )
    result = run(program("systemd-analyze"), "verify", *tmp_path.glob("*.service"))
    assert (result.returncode, [line for line in result.stderr.splitlines() if "nicu" in line]) == (0, [])


def test_enrolment_lets_a_confined_mosquitto_read_its_files_and_no_key_but_its_own(tmp_path, monkeypatch):
    profiles, folder = Path(os.environ["APPARMOR_DIR"]), tmp_path / "ward a"
    (profiles / "local").mkdir(parents=True)
    (profiles / "mosquitto").write_text("profile mosquitto {\n  include if exists <local/mosquitto>\n}\n")
    (profiles / "local/mosquitto").write_text("/srv/own r,")
    (tmp_path / "apparmor_parser").write_text(f'#!/bin/sh\necho "$@" >>{tmp_path}/reloads\n')
    (tmp_path / "apparmor_parser").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for words in (["init", "127.0.0.1"], ["bed", "a", "7"], ["upgrade"]):
        assert run(PROJECT / "deploy/mosquitto/enrol.sh", "--dir", folder, *words).returncode == 0
    own, rule = (profiles / "local/mosquitto").read_text().splitlines()
    allowed = re.fullmatch(rf'"{folder}/{{(.*)}}" r,', rule)[1].split(",")
    needed = re.findall(rf"(?m)^\w+ {folder}/(.*)", (folder / "mosquitto.conf").read_text())
    assert (own, sorted(allowed)) == ("/srv/own r,", sorted([*needed, "mosquitto.conf"]))
    assert (tmp_path / "reloads").read_text() == f"-r {profiles}/mosquitto\n"
