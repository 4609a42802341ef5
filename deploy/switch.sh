#!/usr/bin/env bash
# Puts the release that /opt/nicu-edge/trial names into service, and the last one back if it does not come up.
# systemd runs this, so it goes on if the installer is killed, and starts again after a power cut.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd -P)
opt=$(realpath "$here/../../..")
root=${opt%/opt/nicu-edge}
# shellcheck source=deploy/releases.sh
. "$here/releases.sh"
VERIFY_S=30

{ read -r new && read -r old && read -r role && read -r before; } <"$opt/trial"
name_service
cd /

serve() {
    if [[ $role == station ]]; then
        systemctl stop "$service" || true
        "$opt/$1/bin/python3" -I "$here/older_history.py" "$config" || true
    fi
    point_at "$1"
    systemctl daemon-reload
    timeout "$VERIFY_S" systemctl restart "$service"
}

has_come_up() {
    local now=unknown
    if [[ $role == bed ]]; then now=$("$here/../bin/python3" -I "$here/listen.py" "$config" "$VERIFY_S") || return; fi
    case $now in
        fine | alarm) ;;
        blind) [[ $before != fine && $before != alarm ]] ;; # It may be no worse off than the last.
        unknown) sleep 5 && systemctl is-active --quiet "$service" ;;
        *) false ;;
    esac
}

if serve "$new" && has_come_up; then
    verdict=serving
    settle "$new" "$old"
elif [[ -n $old ]]; then
    verdict=returned
    serve "$old" || true
else
    verdict=failed
fi
echo "$verdict" >"$opt/verdict"
rm -f "$opt/trial"
sync -f "$opt"
