#!/usr/bin/env bash
# Resolves the newest aarch64 wheels that each JetPack can load, and rewrites pins/. Needs Python 3.11.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=deploy/platform.sh
. "$here/platform.sh"

mapfile -t wanted < <(python3 -c 'import sys, tomllib
print(*tomllib.load(open(sys.argv[1], "rb"))["project"]["dependencies"], sep="\n")' "$here/../pyproject.toml")
for jetpack in 4 5 6; do
    choose_jetpack "$jetpack"
    resolve=(python3 -m pip install --quiet --dry-run --ignore-installed --target unused "${WHEELS[@]}")
    "${resolve[@]}" --python-version "$WORKER_PYTHON" "${WORKER_PINS[@]}"
    pins=$("${resolve[@]}" --python-version "$PYTHON_VERSION" --report - "${wanted[@]}" | python3 -c 'import json, sys
print(*sorted("{name}=={version}".format(**each["metadata"]).lower().replace("_", "-") for each in json.load(sys.stdin)["install"]), sep="\n")')
    printf '# JetPack %s, aarch64, Python %s. Written by pin.sh.\n%s\n' "$jetpack" "$PYTHON_VERSION" "$pins" \
        >"$here/pins/jetpack-$jetpack.txt"
done
