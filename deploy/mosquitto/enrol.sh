#!/usr/bin/env bash
# Sets up a ward's Mosquitto, and gives each box, station and reader its own certificate, password and topics.
set -euo pipefail
umask 077

usage="Usage: enrol.sh [--dir FOLDER] init HOST [PORT [ADDRESS]]   once; HOST is the name that boxes will use
       enrol.sh [--dir FOLDER] bed WARD BED                 again for the same bed, its old password ends
       enrol.sh [--dir FOLDER] station NAME [WARD]          reads, and writes control; with WARD, only that ward's
       enrol.sh [--dir FOLDER] reader NAME [WARD]           only reads
       enrol.sh [--dir FOLDER] list                         every login, and what it may do
       enrol.sh [--dir FOLDER] revoke LOGIN                 or: revoke bed WARD BED, station NAME, reader NAME
       enrol.sh [--dir FOLDER] upgrade                      gives every login today's topics; passwords stay
FOLDER is /etc/mosquitto/nicu unless it is given."
fail() {
    echo "enrol.sh: $*" >&2
    exit 2
}

dir=/etc/mosquitto/nicu
if [[ ${1:-} == --dir ]]; then dir=$(realpath -m "${2:?$usage}") && shift 2; fi
key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes)

certify() { # The files' path without their endings, the name, and the extensions.
    openssl req -new "${key[@]}" -subj "/CN=$2" -keyout "$1.key" 2>/dev/null |
        openssl x509 -req -CA "$dir/ca.crt" -CAkey "$dir/ca.key" -set_serial "0x$(openssl rand -hex 16)" -days 3650 \
            -extfile <(printf '%s\n' authorityKeyIdentifier=keyid "${@:3}") -out "$1.crt" 2>/dev/null
}

check_name() {
    [[ -n $1 && $1 != *[/+#]* && $1 != *[[:cntrl:]]* && $1 != ' '* && $1 != *' ' ]] ||
        fail "'$1' cannot be a name: it must not be empty, hold / + or #, or begin or end with a space."
}

# The broker reads these after it has given up root. The authority's key stays root's alone.
share_with_broker() {
    cat /dev/null "$dir"/logins/*.acl >"$dir/acl" 2>/dev/null || true
    cat /dev/null "$dir"/logins/*.hash >"$dir/passwords" 2>/dev/null || true
    chmod 711 "$dir"
    if [[ $EUID == 0 ]] && id mosquitto &>/dev/null; then
        chown mosquitto: "$dir"/{acl,passwords,ca.crt,broker.crt,broker.key}
    fi
    allow_in_apparmor
}

# Ubuntu's profile lets Mosquitto read no folder of ours. Its local file is the place for a site's own rules.
allow_in_apparmor() {
    local profiles=${APPARMOR_DIR:-/etc/apparmor.d} profile rules
    local rule="\"$dir/{mosquitto.conf,acl,passwords,ca.crt,broker.crt,broker.key}\" r,"
    for profile in "$profiles"/{mosquitto,usr.sbin.mosquitto}; do
        [[ -f $profile ]] || continue
        rules=$profiles/local/${profile##*/}
        if grep -qsxF "$rule" "$rules"; then continue; fi
        if ! grep -q "<local/${profile##*/}>" "$profile" || [[ ! -w $profiles ]]; then
            echo "AppArmor may keep Mosquitto out of $dir. As root, add this to $profile: $rule" >&2
            continue
        fi
        (umask 022 && mkdir -p "$profiles/local" && printf '\n%s\n' "$rule" >>"$rules")
        apparmor_parser -r "$profile" >&2 || echo "AppArmor did not reload $profile. Restart it before Mosquitto." >&2
    done
}

init() {
    [[ $1 =~ ^[A-Za-z0-9.-]+$ && $2 =~ ^[0-9]+$ ]] || fail "$usage"
    local kind=DNS
    if [[ $1 =~ ^[0-9.]+$ ]]; then kind=IP; fi
    mkdir -p "$dir/logins"
    [[ -f $dir/ca.key ]] || openssl req -x509 "${key[@]}" -subj "/CN=nicu-edge ward authority" -days 3650 \
        -addext keyUsage=critical,keyCertSign -keyout "$dir/ca.key" -out "$dir/ca.crt" 2>/dev/null
    certify "$dir/broker" "nicu-edge broker" "subjectAltName=$kind:$1" extendedKeyUsage=serverAuth
    local config
    config=$(<"$(dirname "$0")/mosquitto.conf")
    config=${config//\/etc\/mosquitto\/nicu/"$dir"}
    echo "${config/listener 8883/listener $2${3:+ $3}}" >"$dir/mosquitto.conf"
    chmod 644 "$dir/mosquitto.conf"
    share_with_broker
    echo "Link $dir/mosquitto.conf into /etc/mosquitto/conf.d, and restart mosquitto."
}

# The digest keeps names apart that differ only in characters that a login cannot hold.
login_of() {
    echo "$(printf %s "$1" | tr -c 'A-Za-z0-9' - | cut -c1-40)-$(printf %s "$1" | sha256sum | cut -c1-8)"
}

require_logins() {
    [[ -d $dir/logins && -r $dir/logins ]] || fail "$dir has no logins that this user can read. Use sudo, or give --dir FOLDER."
}

enrol() { # What it is called, then its access rules.
    [[ -f $dir/ca.key ]] || fail "Run 'enrol.sh init HOST' first."
    local user out
    user=$(login_of "$1")
    out=$dir/logins/$user
    mkdir -p "$out"
    echo "$user" >"$out/username"
    openssl rand -hex 24 >"$out/password"
    echo "$user:$(<"$out/password")" >"$out.hash"
    mosquitto_passwd -U "$out.hash"
    printf '%s\n' "user $user" "${@:2}" '' >"$out.acl"
    certify "$out/client" "$user" extendedKeyUsage=clientAuth
    cp "$dir/ca.crt" "$out"
    share_with_broker
    if [[ $1 == reader/* ]]; then
        echo "Reload mosquitto, and give a copy of this folder to whoever is to read:" >&2
    else
        echo "Reload mosquitto, and give a copy of this folder to install.sh --enrolment:" >&2
    fi
    echo "$out"
}

# A box reads its own status to learn that it is heard, and its own vitals to notice a twin.
box_rules() {
    local kind
    for kind in vitals waveform respiration_waveform status alarm backfill health; do echo "topic write $1/$kind"; done
    for kind in status vitals control; do echo "topic read $1/$kind"; done
}

reader_rules() { # For nicu/WARD, or nicu/+ for all.
    if [[ $1 == nicu/+ ]]; then echo "topic read nicu/#"; else echo "topic read $1/#"; fi
}

station_rules() {
    reader_rules "$1"
    echo "topic write $1/+/control"
}

# From the rules themselves, so that it says what the broker allows.
list() {
    require_logins
    local file user rule scope may
    printf '%-50s %-25s %s\n' Login May For
    for file in "$dir"/logins/*.acl; do
        [[ -f $file ]] || continue
        { read -r user && read -r rule; } <"$file"
        may="only read" scope=${rule#topic * nicu/}
        scope=${scope%/*}
        if grep -q '^topic write .*/control$' "$file"; then may="read, and write control"; fi
        case $rule in
            "topic write "*) may=publish scope="ward ${scope%%/*}, bed ${scope#*/}" ;;
            "topic read nicu/#") scope="every ward" ;;
            *) scope="ward $scope" ;;
        esac
        printf '%-50s %-25s %s\n' "${user#user }" "$may" "$scope"
    done
}

# Its certificate alone admits nobody, so no list of revoked ones is needed.
revoke() {
    require_logins
    [[ $1 =~ ^[A-Za-z0-9-]+$ && -f $dir/logins/$1.acl ]] || fail "There is no login $1. 'enrol.sh list' names them."
    rm -rf "${dir:?}/logins/$1"{,.acl,.hash}
    share_with_broker
    echo "Reload mosquitto, which cuts $1 off."
}

upgrade() {
    require_logins
    local file user rule rules
    for file in "$dir"/logins/*.acl; do
        [[ -f $file && ${file##*/} != reader-* ]] || continue
        { read -r user && read -r rule; } <"$file"
        case $rule in
            "topic write nicu/"*"/#") rule=${rule#topic write } && rules=$(box_rules "${rule%/#}") ;;
            "topic write nicu/"*"/vitals") # Release 0.2's. Rules that were added by hand stay.
                rule=${rule%/vitals}/respiration_waveform
                grep -qxF "$rule" "$file" && continue
                rules=$(tail -n +2 "$file")$'\n'$rule
                ;;
            "topic read nicu/#") rules=$(station_rules nicu/+) ;;
            "topic read nicu/"*"/#") rule=${rule#topic read } && rules=$(station_rules "${rule%/#}") ;;
            *) continue ;;
        esac
        printf '%s\n' "$user" "$rules" '' >"$file"
    done
    share_with_broker
    echo "Reload mosquitto."
}

case ${1:-}:$# in
    init:[234]) init "$2" "${3:-8883}" "${4:-}" ;;
    bed:3)
        check_name "$2" && check_name "$3"
        enrol "box/$2/$3" "$(box_rules "nicu/$2/$3")"
        ;;
    station:[23] | reader:[23])
        check_name "$2" && check_name "${3-all}"
        enrol "$1/$2" "$("$1_rules" "nicu/${3-+}")"
        ;;
    list:1) list ;;
    revoke:2) revoke "$2" ;;
    revoke:3) revoke "$(login_of "$2/$3")" ;;
    revoke:4) revoke "$(login_of "${2/#bed/box}/$3/$4")" ;;
    upgrade:1) upgrade ;;
    *) fail "$usage" ;;
esac
