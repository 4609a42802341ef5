# shellcheck shell=bash disable=SC2034,SC2154
# Releases on a machine, for install.sh and switch.sh. Both set root, opt and role first.
# `current` is in service. `previous` is the last one that was, and only a release that has proved itself replaces it.

name_service() {
    config=$root/etc/nicu-edge/$role.toml service=nicu-edge.service
    if [[ $role == station ]]; then service=nicu-edge-station.service; fi
}

link() { # In one step, so that it is never missing.
    ln -sfn "$1" "$2.next"
    mv -T "$2.next" "$2"
}

point_at() {
    local units=$root/etc/systemd/system unit
    for unit in "$opt/$1"/systemd/*.service; do
        [[ $unit == */nicu-edge-switch.service ]] || install -m 644 "$unit" "$units"
    done
    [[ -f $opt/$1/systemd/nicu-edge-engines.service ]] || rm -f "$units/nicu-edge-engines.service"
    link "$1" "$opt/current"
    link "../$service" "$units/multi-user.target.wants/$service"
}

settle() { # The release that now serves, and the one that did.
    local each
    if [[ -n $2 ]]; then link "$2" "$opt/previous"; fi
    for each in "$opt"/releases/*; do
        [[ $each == "$opt/$1" || $each == "$opt/$2" || $each -ef $opt/switcher ]] || rm -rf "$each"
    done
}
