#!/usr/bin/env bash
# Installs, upgrades or removes nicu-edge. Run it from a checkout or from a bundle, as often as you like.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=deploy/platform.sh
. "$here/platform.sh"
# shellcheck source=deploy/releases.sh
. "$here/releases.sh"

usage="Usage: sudo install.sh --ward W --bed B --broker URL [--source SOURCE]   a box's first install
       sudo install.sh --station --broker URL                           a station's first install
       sudo install.sh [--unless-alarm]                                 upgrade, keeping the settings
       sudo install.sh --rollback                                       go back to the release before
       sudo install.sh --uninstall                                      keeps the settings and the data
Also: --enrolment FOLDER (from enrol.sh), --bundle FOLDER, --root FOLDER (into a mounted image),
      --prefix FOLDER (a running system whose files lie there, with no user and no devices set up)
Status 1: the release did not come up. 2: it was refused. 3: the bed is in alarm."
root='' is_image=false bundle='' enrolment='' role='' action=upgrade unless_alarm=false settings=()
while (($#)); do
    case $1 in
        --ward | --bed | --broker | --source) settings+=("${1#--}" "${2:?$usage}") && shift ;;
        --root) root=$(realpath -m "${2:?$usage}") is_image=true && shift ;;
        --prefix) root=$(realpath -m "${2:?$usage}") && shift ;;
        --bundle) bundle=$(realpath -m "${2:?$usage}") && shift ;;
        --enrolment) enrolment=$(realpath -m "${2:?$usage}") && shift ;;
        --station) role=station ;;
        --unless-alarm) unless_alarm=true ;;
        --rollback | --uninstall) action=${1#--} ;;
        -h | --help) echo "$usage" && exit ;;
        *) fail "$1 is not an option. $usage" ;;
    esac
    shift
done
[[ -n $root || $EUID == 0 ]] || fail "Run it with sudo."
opt=$root/opt/nicu-edge etc=$root/etc/nicu-edge units=$root/etc/systemd/system
rules=$root/etc/udev/rules.d/70-nicu-edge.rules usbfs=$root/etc/tmpfiles.d/nicu-edge.conf
csi=$units/nicu-edge.service.d/csi.conf
mount=''
if $is_image; then mount=$root; fi
if [[ -z $role ]]; then
    role=bed
    if [[ -f $etc/station.toml && ! -f $etc/bed.toml && ${#settings[@]} == 0 ]]; then role=station; fi
fi
name_service

on_this_machine() { if [[ -z $root ]]; then "$@"; fi; }
step() { echo "==> $*"; }

uninstall() {
    $is_image || systemctl stop 'nicu-edge*'
    rm -rf "$opt" "$rules" "$usbfs" "$csi" "$root"/usr/local/bin/nicu-{edge,engines} "$units"/{,multi-user.target.wants/}nicu-edge*.service
    $is_image || systemctl daemon-reload
    echo "Removed. The settings in $etc and the data in $root/var/lib are kept."
}

find_bundle() {
    step "Checking the bundle"
    if [[ -z $bundle && -f $here/../SHA256SUMS ]]; then bundle=$(realpath "$here/.."); fi
    if [[ -z $bundle ]]; then
        bundle=$scratch/bundle
        "$here/bundle.sh" "$bundle" ${jetpack:+--jetpack "$jetpack"} >/dev/null
    fi
    (cd "$bundle" && sha256sum --check --quiet SHA256SUMS) || fail "$bundle is not a whole bundle. Copy it again."
    [[ $(<"$bundle/jetpack") == "$jetpack" ]] ||
        fail "This bundle is for JetPack '$(<"$bundle/jetpack")', and this machine has '$jetpack'. Make another."
}

# Each release has its own folder, Python and all, and names no path outside it but the system's Python.
build_release() {
    step "Building the release, while the last one goes on"
    local python=python3 program pip
    release=$(mktemp -d "$opt/releases/$(date +%Y%m%d)-XXXX")
    chmod 755 "$release"
    if [[ -f $bundle/python.tar.gz ]]; then
        tar -xf "$bundle/python.tar.gz" -C "$release" --no-same-owner
        python=$release/python/bin/python3
    fi
    # pip runs from its own wheel, as installing it first would take longer than all the rest.
    pip=$("$python" -I -B -c 'import ensurepip, glob, sysconfig
print(max(glob.glob((sysconfig.get_config_var("WHEEL_PKG_DIR") or ensurepip.__path__[0] + "/_bundled") + "/pip-*.whl")))') ||
        fail "$python cannot make a virtual environment. Install python3-venv."
    "$python" -I -B -m venv --without-pip "$release"
    "$release/bin/python3" -I -B "$pip/pip" install --quiet --disable-pip-version-check --no-index --no-deps --no-compile "$bundle"/wheels/*.whl
    if [[ -f $bundle/python.tar.gz ]]; then python=../python/bin/python3; else python=$(realpath "$release/bin/python3"); fi
    rm -rf "${release:?}/bin" && mkdir "$release/bin"
    find "$release/lib" -name __pycache__ -prune -exec rm -rf {} +
    ln -s "$python" "$release/bin/python3" && ln -s python3 "$release/bin/python"
    echo 'include-system-site-packages = false' >"$release/pyvenv.cfg"
    for program in edge engines; do
        # shellcheck disable=SC2016
        printf '#!/bin/sh\nexec "$(dirname "$(readlink -f "$0")")/python3" -I -m %s.cli "$@"\n' "$program" >"$release/bin/nicu-$program"
        chmod 755 "$release/bin/nicu-$program"
    done
    cp -r "$here" "$here/../systemd" "$release"
    step "Proving it"
    "$release/bin/python3" -I -B "$here/prove.py" "$mount" || fail "The release does not load, so nothing was switched over."
}

# TensorRT's bindings serve only the system's Python, so pycuda is built for that, apart from its packages.
build_worker() {
    local python=$root/usr/bin/python3 built
    built=$opt/pycuda-$(cd "$bundle" && sha256sum pycuda-*.tar.gz | cut -c1-12)
    if [[ ! -d $built ]]; then
        step "Compiling pycuda. This takes several minutes"
        if ! command -v g++ >/dev/null ||
            ! "$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))'; then
            [[ -z $root ]] && apt-get update && apt-get install -y python3-dev g++ || return
        fi
        mkdir "$scratch/pycuda" && tar -xf "$bundle"/pycuda-*.tar.gz -C "$scratch/pycuda" --strip-components 1 &&
            (cd "$scratch/pycuda" && PATH=/usr/local/cuda/bin:$PATH PYTHONPATH=$bundle/worker "$python" -B setup.py -q build --build-lib lib) &&
            cp -r "$bundle"/worker/* "$scratch/pycuda/lib" && rm -rf "$built.partial" &&
            mv "$scratch/pycuda/lib" "$built.partial" && mv "$built.partial" "$built" || return
    fi
    printf '#!/bin/sh\nPYTHONPATH=%s exec %s "$@"\n' "${built#"$mount"}" "${python#"$mount"}" >"$opt/worker-python.next"
    chmod 755 "$opt/worker-python.next" && mv "$opt/worker-python.next" "$opt/worker-python"
}

add_user() {
    local group within=()
    if [[ -n $root ]]; then within=(--root "$root"); fi
    if [[ -n $root && ! -f $root/etc/passwd ]]; then
        if $is_image; then echo "$root has no /etc/passwd, so the user nicu-edge was not added." >&2; fi
        return
    fi
    grep -q '^nicu-edge:' "$root/etc/passwd" ||
        useradd ${within[@]+"${within[@]}"} --system --user-group --home-dir /var/lib/nicu-edge --shell /usr/sbin/nologin nicu-edge
    for group in video render; do
        if grep -q "^$group:" "$root/etc/group"; then usermod ${within[@]+"${within[@]}"} -aG "$group" nicu-edge; fi
    done
}

configure() {
    step "Checking the settings"
    local checked=$config command=run group
    if [[ -n $enrolment ]]; then
        group=$(sed -n 's/^nicu-edge:[^:]*:\([0-9]*\):.*/\1/p' "$root/etc/group" 2>/dev/null || true)
        install -m 640 ${group:+-g "$group"} "$enrolment"/{ca.crt,client.crt,client.key,password,username} "$etc"
    fi
    if [[ $role == station ]]; then command=station; fi
    if [[ ! -f $config ]]; then
        checked=$config.new
        "$release/bin/python3" -I -B "$here/first_config.py" "$role" "$etc" "${jetpack:+${opt#"$mount"}/worker-python}" ${settings[@]+"${settings[@]}"} >"$checked"
    elif ((${#settings[@]})); then
        echo "$config is kept as it is. Edit it to change a setting."
    fi
    "$release/bin/python3" -I -B -m edge.cli "$command" --check --config "$checked" || fail "The settings were refused, so nothing was switched over."
    # A network camera's address may hold its password.
    if grep -qi '^source.*rtsps\?://' "$checked" && [[ -z $root ]]; then chgrp nicu-edge "$checked" && chmod 640 "$checked"; fi
    [[ $checked == "$config" ]] || mv "$checked" "$config"
}

source_kind() { # As the service will read it, however the file was saved.
    "$release/bin/python3" -I -B -c 'import pathlib, sys
from edge.config.loading import load_settings
print(str(load_settings(pathlib.Path(sys.argv[1]), {}, {}).source).partition(":")[0].lower())' "$config"
}

# Only while no service has the camera and the GPU. What it finds stops nothing: a camera may be plugged in later.
run_doctor() {
    local as_service=()
    if [[ $role != bed ]] || $is_image; then return; fi
    if systemctl is-active --quiet "$service"; then
        echo "The service has the camera, so doctor is left out. Its first readings will prove this release."
        return
    fi
    step "Running doctor. On a GPU it first builds the engines, which takes minutes"
    if [[ -z $root ]]; then
        install -d -o nicu-edge -g nicu-edge -m 700 /var/lib/nicu-edge
        as_service=(runuser -u nicu-edge --)
    fi
    (cd / && ${as_service[@]+"${as_service[@]}"} "$release/bin/nicu-edge" doctor --config "$config") ||
        echo "Mend what doctor found. The service is started all the same, and keeps trying." >&2
}

set_up_system() {
    install -D -m 644 "$here/70-nicu-edge.rules" "$rules"
    install -D -m 644 "$here/usbfs.conf" "$usbfs"
    install -m 644 "$here/bed.example.toml" "$etc"
    install -m 644 "$here/../systemd/nicu-edge-switch.service" "$units"
    if [[ $role == bed ]]; then
        rm -f "$csi"
        if [[ -n $jetpack && $(source_kind) == csi ]]; then install -D -m 644 "$here/csi.conf" "$csi"; fi
    fi
    link ../nicu-edge-switch.service "$units/multi-user.target.wants/nicu-edge-switch.service"
    link ../../../opt/nicu-edge/current/bin/nicu-edge "$root/usr/local/bin/nicu-edge"
    link ../../../opt/nicu-edge/current/bin/nicu-engines "$root/usr/local/bin/nicu-engines"
    on_this_machine udevadm control --reload || true
    on_this_machine udevadm trigger --subsystem-match=usb || true
    on_this_machine systemd-tmpfiles --create "$usbfs" || true
}

switch_to() {
    local old before=unknown listener=${release:-$opt/switcher}
    old=$(readlink "$opt/current" || true)
    if [[ -n $old && ! -d $opt/$old/systemd ]]; then # Release 0.1 kept no copy of its units.
        mkdir "$scratch/systemd" && cp "$units"/nicu-edge*.service "$scratch/systemd" && mv "$scratch/systemd" "$opt/$old"
    fi
    if $is_image; then
        release=''
        point_at "$1" && settle "$1" "$old"
        echo "Installed into the image. A research tool, not a medical device."
        return
    fi
    if [[ $role == bed && -n $old ]]; then before=$("$listener/bin/python3" -I "$here/listen.py" "$config"); fi
    if [[ $before == alarm ]] && $unless_alarm; then echo "The bed is in alarm, so it is left as it is." && exit 3; fi
    if [[ -n $release ]]; then link "$1" "$opt/switcher"; fi
    release=''
    step "Switching over"
    rm -f "$opt/verdict"
    printf '%s\n' "$1" "$old" "$role" "$before" >"$opt/trial.next"
    systemctl daemon-reload
    sync -f "$opt" && mv "$opt/trial.next" "$opt/trial"
    systemctl start --no-block nicu-edge-switch.service
    step "Waiting for it to come up"
    await_verdict
    case $(cat "$opt/verdict" 2>/dev/null) in
        serving) echo "In service. A research tool, not a medical device. Follow it with: journalctl -fu ${service%.service}" ;;
        returned) echo "It did not come up, so the last release is back. See: journalctl -u ${service%.service}" >&2 && exit 1 ;;
        *) echo "It is not publishing, and keeps trying. Run nicu-edge doctor, and see: journalctl -u ${service%.service}" >&2 && exit 1 ;;
    esac
}

await_verdict() {
    local waited
    for ((waited = 0; waited < 900; waited++)); do
        [[ -f $opt/trial ]] || return 0
        sleep 0.2
    done
    echo "The switch has not ended. See: journalctl -u nicu-edge-switch" >&2 && exit 1
}

if [[ $action == uninstall ]]; then uninstall && exit; fi
[[ -f $config || ${#settings[@]} != 0 ]] || fail "There is no $config yet. $usage"
mkdir -p "$opt/releases" "$etc" "$units/multi-user.target.wants" "$root/usr/local/bin"
exec 9<"$opt"
flock -w 5 9 || fail "Another install.sh is running here."
jetpack=$(installed_jetpack "$root") release='' scratch=$(mktemp -d)
trap 'rm -rf "$scratch" "$config.new" ${release:+"$release"}' EXIT
if [[ -f $opt/trial ]] && ! $is_image; then
    step "Finishing a switch that was begun"
    systemctl start --no-block nicu-edge-switch.service && await_verdict
fi
if [[ $action == rollback ]]; then
    [[ -d $opt/previous ]] || fail "There is no earlier release to go back to."
    switch_to "$(readlink "$opt/previous")"
    exit
fi
renice -n 15 $$ >/dev/null
find_bundle
build_release
if [[ -n $jetpack && $role == bed ]] && ! build_worker; then
    echo "pycuda could not be built, so the networks will run on the processor. For the GPU, install" \
        "nvidia-jetpack, python3-dev and g++, and run this again." >&2
fi
add_user
configure
set_up_system
run_doctor
switch_to "releases/${release##*/}"
