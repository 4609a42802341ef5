# shellcheck shell=bash disable=SC2034
# What each JetPack needs. The other scripts read this.

# The daemon's own Python, the same on every JetPack: Ubuntu 18.04 and 20.04 have none new enough.
PYTHON_VERSION=3.11
PYTHON_URL='https://github.com/astral-sh/python-build-standalone/releases/download/20250808/cpython-3.11.13+20250808-aarch64-unknown-linux-gnu-install_only.tar.gz'
PYTHON_SHA256=bc57105f8a16acd57b71d926143c7f6ecf61729b40c8b4656f1b98bebd47c710

fail() {
    echo "${0##*/}: $*" >&2
    exit 2
}

# Sets what the TensorRT worker runs on, and the pip options that choose this JetPack's wheels.
choose_jetpack() {
    local glibc minor
    case $1 in
        4) glibc=27 WORKER_PYTHON=3.6 PYCUDA=2022.1 WORKER_PINS=(numpy==1.19.4 setuptools==59.6.0) ;;
        5) glibc=31 WORKER_PYTHON=3.8 PYCUDA=2022.2.2 WORKER_PINS=(numpy==1.23.5 setuptools==69.5.1) ;;
        6) glibc=35 WORKER_PYTHON=3.10 PYCUDA=2024.1.2 WORKER_PINS=(numpy==1.26.4 setuptools==69.5.1) ;;
        *) fail "JetPack $1 is not known. Give --jetpack 4, 5 or 6." ;;
    esac
    WHEELS=(--only-binary :all: --platform manylinux2014_aarch64)
    for minor in $(seq 17 "$glibc"); do WHEELS+=(--platform "manylinux_2_${minor}_aarch64"); done
}

# Prints 4, 5 or 6 on a Jetson, and nothing elsewhere.
installed_jetpack() {
    case $(head -c 5 "$1/etc/nv_tegra_release" 2>/dev/null) in
        '# R32') echo 4 ;;
        '# R35') echo 5 ;;
        '# R36') echo 6 ;;
        '') ;;
        *) echo unknown ;;
    esac
}

fetch_python() {
    if command -v curl >/dev/null; then curl -fsSL -o "$1" "$PYTHON_URL"; else wget -qO "$1" "$PYTHON_URL"; fi ||
        fail "Python could not be downloaded. With no internet here, install from a bundle: see docs/install.md."
    echo "$PYTHON_SHA256  $1" | sha256sum --check --quiet || fail "The Python that was downloaded is not the pinned one."
}
