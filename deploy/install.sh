#!/usr/bin/env bash
# Installs, upgrades or removes nicu-edge. Run it from a checkout or from a bundle, as often as you like.
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=deploy/platform.sh
. "$here/platform.sh"

usage="Usage: sudo install.sh --ward W --bed B --broker URL [--source SOURCE]   a box's first install
       sudo install.sh --station --broker URL                           a station's first install
       sudo install.sh                                                  upgrade, keeping the settings
       sudo install.sh --uninstall                                      keeps the settings and the data
Also: --enrolment FOLDER (from enrol.sh), --bundle FOLDER, --root FOLDER (into a mounted image)"
root='' bundle='' enrolment='' role='' uninstall=false settings=()
while (($#)); do
    case $1 in
        --ward | --bed | --broker | --source) settings+=("${1#--}" "${2:?$usage}") && shift ;;
        --root) root=$(realpath -m "${2:?$usage}") && shift ;;
        --bundle) bundle=$(realpath -m "${2:?$usage}") && shift ;;
        --enrolment) enrolment=${2:?$usage} && shift ;;
        --station) role=station ;;
        --uninstall) uninstall=true ;;
        -h | --help) echo "$usage" && exit ;;
        *) fail "$1 is not an option. $usage" ;;
    esac
    shift
done
[[ -n $root || $EUID == 0 ]] || fail "Run it with sudo."
opt=$root/opt/nicu-edge etc=$root/etc/nicu-edge units=$root/etc/systemd/system
rules=$root/etc/udev/rules.d/70-nicu-edge.rules usbfs=$root/etc/tmpfiles.d/nicu-edge.conf
if [[ -z $role ]]; then
    role=bed
    if [[ -f $etc/station.toml && ! -f $etc/bed.toml && ${#settings[@]} == 0 ]]; then role=station; fi
fi
config=$etc/$role.toml service=nicu-edge.service
if [[ $role == station ]]; then service=nicu-edge-station.service; fi

on_this_machine() { if [[ -z $root ]]; then "$@"; fi; }

remove() {
    on_this_machine systemctl stop 'nicu-edge*'
    rm -rf "$opt" "$rules" "$usbfs" "$root/usr/local/bin/nicu-edge" "$units"/{,multi-user.target.wants/}nicu-edge*.service
    on_this_machine systemctl daemon-reload
    echo "Removed. The settings in $etc and the data in $root/var/lib are kept."
}

find_bundle() {
    if [[ -z $bundle && -f $here/../SHA256SUMS ]]; then bundle=$(realpath "$here/.."); fi
    if [[ -z $bundle ]]; then
        bundle=$scratch/bundle
        "$here/bundle.sh" "$bundle" ${jetpack:+--jetpack "$jetpack"} >/dev/null
    fi
    (cd "$bundle" && sha256sum --check --quiet SHA256SUMS) || fail "$bundle is not a whole bundle. Copy it again."
    [[ $(<"$bundle/jetpack") == "$jetpack" ]] ||
        fail "This bundle is for JetPack '$(<"$bundle/jetpack")', and this machine has '$jetpack'. Make another."
}

# Each release has its own folder, Python and all. The old one serves until the new one has proved itself.
install_release() {
    local python=python3
    mkdir -p "$opt/releases"
    release=$(mktemp -d "$opt/releases/$(date +%Y%m%d)-XXXX")
    chmod 755 "$release"
    if [[ -f $bundle/python.tar.gz ]]; then
        tar -xf "$bundle/python.tar.gz" -C "$release" --no-same-owner
        python=$release/python/bin/python3
    fi
    "$python" -m venv "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check --no-index --no-deps --no-compile "$bundle"/wheels/*.whl
    # The service may not write here, so what it imports is compiled now.
    "$release/bin/python" -c 'import edge.commands.run, edge.commands.station, edge.inference.gpu'
}

# TensorRT's bindings serve only the system's Python, so pycuda is built for that, apart from its packages.
install_worker() {
    local python=$root/usr/bin/python3 built
    built=$opt/pycuda-$(cd "$bundle" && sha256sum pycuda-*.tar.gz | cut -c1-12)
    if [[ ! -d $built ]]; then
        "$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
            apt-get install -y python3-dev g++ || fail "pycuda needs the packages python3-dev and g++. Install them first."
        echo "Compiling pycuda. This takes several minutes."
        mkdir "$scratch/pycuda"
        tar -xf "$bundle"/pycuda-*.tar.gz -C "$scratch/pycuda" --strip-components 1
        (cd "$scratch/pycuda" && PATH=/usr/local/cuda/bin:$PATH PYTHONPATH=$bundle/worker "$python" -B setup.py -q build --build-lib lib) ||
            fail "pycuda did not compile. Check that JetPack's CUDA is installed: sudo apt-get install nvidia-jetpack"
        cp -r "$bundle"/worker/* "$scratch/pycuda/lib"
        mv "$scratch/pycuda/lib" "$built"
    fi
    printf '#!/bin/sh\nPYTHONPATH=%s exec %s "$@"\n' "$built" "$python" >"$opt/worker-python"
    chmod 755 "$opt/worker-python"
}

add_user() {
    local group
    id nicu-edge &>/dev/null || useradd --system --user-group --home-dir /var/lib/nicu-edge --shell /usr/sbin/nologin nicu-edge
    for group in video render; do
        if getent group "$group" >/dev/null; then usermod -aG "$group" nicu-edge; fi
    done
}

configure() {
    mkdir -p "$etc"
    if [[ -n $enrolment ]]; then
        install -m 640 "$enrolment"/{ca.crt,client.crt,client.key,password,username} "$etc"
        on_this_machine chgrp nicu-edge "$etc"/{ca.crt,client.crt,client.key,password,username}
    fi
    local checked=$config command=run
    if [[ $role == station ]]; then command=station; fi
    if [[ ! -f $config ]]; then
        checked=$config.new
        "$release/bin/python" "$here/first_config.py" "$role" "$etc" "${jetpack:+$opt/worker-python}" ${settings[@]+"${settings[@]}"} >"$checked"
    elif ((${#settings[@]})); then
        echo "$config is kept as it is. Edit it to change a setting."
    fi
    "$release/bin/nicu-edge" "$command" --check --config "$checked" || fail "The settings were refused, so nothing was switched over."
    [[ $checked == "$config" ]] || mv "$checked" "$config"
}

switch_over() {
    local previous old
    previous=$(readlink "$opt/current" || true)
    ln -sfn "releases/${release##*/}" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    for old in "$opt"/releases/*; do
        [[ $old == "$release" || $old == "$opt/$previous" ]] || rm -rf "$old"
    done
    release=''
    mkdir -p "$units/multi-user.target.wants" "$root/usr/local/bin"
    install -m 644 "$here"/../systemd/*.service "$units"
    install -D -m 644 "$here/70-nicu-edge.rules" "$rules"
    install -D -m 644 "$here/usbfs.conf" "$usbfs"
    install -m 644 "$here/bed.example.toml" "$etc"
    ln -sfn ../../../opt/nicu-edge/current/bin/nicu-edge "$root/usr/local/bin/nicu-edge"
    ln -sfn "../$service" "$units/multi-user.target.wants/$service"
}

start() {
    udevadm control --reload || true
    udevadm trigger --subsystem-match=usb || true
    systemd-tmpfiles --create "$usbfs" || true
    systemctl daemon-reload
    if [[ $role == bed ]]; then
        echo "Building and checking the engines. The first time, this can take many minutes."
        systemctl stop "$service"
        systemctl restart nicu-edge-engines.service || journalctl -u nicu-edge-engines -n 5 --no-pager
        sudo -u nicu-edge nicu-edge doctor --config "$config" || echo "Mend what failed above. The service keeps trying."
    fi
    systemctl restart --no-block "$service"
}

if $uninstall; then remove && exit; fi
[[ -f $config || ${#settings[@]} != 0 ]] || fail "There is no $config yet. $usage"
jetpack=$(installed_jetpack "$root") release='' scratch=$(mktemp -d)
trap 'rm -rf "$scratch" "$config.new" ${release:+"$release"}' EXIT
find_bundle
install_release
if [[ -n $jetpack && $role == bed ]]; then install_worker; fi
on_this_machine add_user
configure
switch_over
on_this_machine start
echo "Installed. A research tool, not a medical device. Follow it with: journalctl -fu ${service%.service}"
