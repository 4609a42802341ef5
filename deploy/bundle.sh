#!/usr/bin/env bash
# Gathers all that install.sh needs into one folder, for a ward with no internet.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=deploy/platform.sh
. "$here/platform.sh"

usage="Usage: bundle.sh FOLDER [--jetpack 4|5|6] [--python-archive FILE.tar.gz]
Without --jetpack, the bundle is for machines like this one."
out='' archive='' jetpack=$(installed_jetpack '')
while (($#)); do
    case $1 in
        --jetpack) jetpack=${2:?$usage} && shift ;;
        --python-archive) archive=${2:?$usage} && shift ;;
        -h | --help) echo "$usage" && exit ;;
        -*) fail "$1 is not an option. $usage" ;;
        *) out=$1 ;;
    esac
    shift
done
[[ -n $out ]] || fail "$usage"
[[ -z $(ls -A "$out" 2>/dev/null) ]] || fail "$out is not empty. Give a new folder."
[[ -z $jetpack ]] || choose_jetpack "$jetpack"
mkdir -p "$out/wheels"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if [[ -n $archive ]]; then
    cp "$archive" "$out/python.tar.gz"
elif [[ -n $jetpack ]]; then
    fetch_python "$out/python.tar.gz"
fi
python=python3
if ! python3 -c 'import pip, sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; then
    [[ -f $out/python.tar.gz ]] || fail "This needs Python 3.10 or later with pip, or --python-archive."
    tar -xf "$out/python.tar.gz" -C "$scratch"
    python=$scratch/python/bin/python3
fi
pip() { "$python" -m pip --quiet --disable-pip-version-check "$@"; }

# Built from a copy, so that no files owned by root are left in the checkout.
mkdir "$scratch/source"
cp -r "$here"/../{pyproject.toml,README.md,LICENSE,edge,engines} "$scratch/source"
# Ubuntu 22.04's pip lets the system's old setuptools into its own build, and makes an empty wheel with it.
pip install --target "$scratch/tools" 'setuptools>=77' 'packaging>=24.2'
PYTHONPATH=$scratch/tools pip wheel --no-build-isolation --no-deps --wheel-dir "$out/wheels" "$scratch/source"
"$python" -m zipfile -l "$out"/wheels/nicu_edge-*.whl 2>/dev/null | grep edge/models/cellnet.onnx >/dev/null ||
    fail "pip made no whole wheel of nicu-edge. Upgrade pip, and try again."
if [[ -n $jetpack ]]; then
    pip download "${WHEELS[@]}" --python-version "$PYTHON_VERSION" --no-deps --dest "$out/wheels" -r "$here/pins/jetpack-$jetpack.txt"
    pip install "${WHEELS[@]}" --python-version "$WORKER_PYTHON" --no-deps --no-compile --target "$out/worker" "${WORKER_PINS[@]}"
    pip download --no-deps --dest "$out" "pycuda==$PYCUDA"
else
    pip download --dest "$out/wheels" "$out"/wheels/nicu_edge-*.whl
fi
cp -r "$here" "$here/../systemd" "$out"
echo "$jetpack" >"$out/jetpack"
(cd "$out" && find . -type f -print0 | xargs -0 sha256sum) >"$scratch/SHA256SUMS"
cp "$scratch/SHA256SUMS" "$out"
tar -cf "$(realpath "$out").tar" -C "$out" .
echo "The bundle is in $out, and for deploy/ward.yml also in a .tar beside it. On the box, run its deploy/install.sh."
