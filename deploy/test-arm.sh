#!/usr/bin/env bash
# Runs JetPack 4's own wheels on an emulated Cortex-A57, and compares their readings with this machine's.
# It needs micromamba and apt-get, and no root. What it fetches is kept in build/arm.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=deploy/platform.sh
. deploy/platform.sh
choose_jetpack 4
command -v micromamba >/dev/null || fail "This needs micromamba, for an aarch64 Python, C library and compiler."
arm=$PWD/build/arm python=$PWD/.venv/bin/python
sysroot=$arm/sysroot/aarch64-conda-linux-gnu/sysroot
mkdir -p "$arm"

if [[ ! -f $arm/ready ]]; then
    (cd "$arm" && apt-get download qemu-user-static && dpkg-deb -x qemu-user-static_*.deb qemu)
    for each in "python:python=$PYTHON_VERSION" sysroot:sysroot_linux-aarch64=2.28; do
        CONDA_OVERRIDE_GLIBC=2.28 micromamba create -qy --platform linux-aarch64 -c conda-forge -p "$arm/${each%%:*}" "${each#*:}"
    done
    cp -L "$arm"/python/lib/{libstdc++.so.6,libgcc_s.so.1,libz.so.1} "$sysroot/lib64"
    touch "$arm/ready"
fi
cc=$arm/cc/bin/aarch64-conda-linux-gnu-gcc
[[ -x $cc ]] || micromamba create -qy -c conda-forge -p "$arm/cc" gcc_impl_linux-aarch64
# QEMU shows the host's processors unless the root has its own, and ONNX Runtime cannot read those as Arm.
mkdir -p "$sysroot/proc" "$sysroot/sys/devices/system/cpu"
for core in 0 1 2 3; do
    printf 'processor\t: %s\nFeatures\t: fp asimd evtstrm aes pmull sha1 sha2 crc32\nCPU implementer\t: 0x41\n' "$core"
    printf 'CPU architecture: 8\nCPU variant\t: 0x1\nCPU part\t: 0xd07\nCPU revision\t: 1\n\n'
done >"$sysroot/proc/cpuinfo"
for each in possible present online; do echo 0-3 >"$sysroot/sys/devices/system/cpu/$each"; done
if ! cmp -s deploy/pins/jetpack-4.txt "$arm/pins"; then
    rm -rf "$arm/site"
    "$python" -m pip install --quiet --disable-pip-version-check --target "$arm/site" --no-deps --no-compile "${WHEELS[@]}" \
        --python-version "$PYTHON_VERSION" -r deploy/pins/jetpack-4.txt
    cp deploy/pins/jetpack-4.txt "$arm/pins"
fi
PYTHONPATH=$PWD "$python" -m benchmarks.arm env "PYTHONPATH=$arm/site:$PWD" "CC=$cc" \
    "$arm/qemu/usr/bin/qemu-aarch64-static" -cpu cortex-a57 -L "$sysroot" "$arm/python/bin/python$PYTHON_VERSION"
