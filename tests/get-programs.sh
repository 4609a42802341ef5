#!/usr/bin/env bash
# Gets the programs that the tests drive and this machine lacks. They are unpacked into FOLDER, which needs no
# root. Only what does not run from there is installed, and the script says so.
set -euo pipefail

folder=$(realpath -m "${1:?Usage: get-programs.sh FOLDER}")
root=$folder/root
PATH=$folder/bin:$PATH:/usr/sbin
declare -A package_of=(
    [chromium]="chromium fonts-dejavu-core" [mosquitto]=mosquitto [mosquitto_passwd]=mosquitto
    [mosquitto_sub]=mosquitto-clients [openssl]=openssl [shellcheck]=shellcheck [systemd-analyze]=systemd
)

runs() {
    local word=--version
    case $1 in mosquitto*) word=--help ;; openssl) word=version ;; esac
    command -v "$1" >/dev/null || return 1
    # Mosquitto's programs end their help with a small status. One that cannot load gives 126 or more.
    "$1" "$word" >/dev/null 2>&1 || { (($? < 126)) && [[ $1 == mosquitto* ]]; }
}

find_missing() {
    missing=() packages=()
    for name in "${!package_of[@]}"; do
        runs "$name" || { missing+=("$name") && read -ra more <<<"${package_of[$name]}" && packages+=("${more[@]}"); }
    done
}

# apt with lists and a cache of our own downloads each package, and those of its needs that are not installed.
unpack() {
    local apt=(apt-get -qq -o "Dir::State::lists=$folder/apt/lists" -o "Dir::Cache=$folder/apt" -o Debug::NoLocking=1
        -o "APT::Sandbox::User=$(id -un)" -o APT::Update::Post-Invoke=)
    mkdir -p "$folder"/apt/{lists,archives}/partial "$root"
    "${apt[@]}" update && "${apt[@]}" install -y --download-only --no-install-recommends "${packages[@]}" || return 0
    find "$folder/apt/archives" -name '*.deb' -print0 | xargs -0 -r -P 2 -I '{}' dpkg-deb -x '{}' "$root" || return 0
    rm -r "$folder/apt"
    mkdir -p "$root/fontconfig"
    cat >"$root/fontconfig/fonts.conf" <<XML
<fontconfig>
  <include ignore_missing="yes">/etc/fonts/fonts.conf</include>
  <dir>$root/usr/share/fonts</dir><cachedir>$root/fontconfig</cachedir>
</fontconfig>
XML
    local libraries
    libraries=$(find "$root" -name 'lib*.so*' -printf '%h\n' | sort -u | paste -sd:)
    for name in "${missing[@]}"; do
        # Chromium's own launcher names the system's folders, so its binary comes first.
        for path in "$root"/{usr/lib/chromium,usr/bin,usr/sbin,bin}/"$name"; do
            [[ -x $path ]] || continue
            printf '#!/usr/bin/env bash\nLD_LIBRARY_PATH=%q FONTCONFIG_FILE=%q exec %q "$@"\n' \
                "$libraries" "$root/fontconfig/fonts.conf" "$path" >"$folder/bin/$name"
            chmod +x "$folder/bin/$name"
            runs "$name" || rm "$folder/bin/$name"
            break
        done
    done
}

install() {
    local as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    echo "These could not be had without root, so they are being installed: ${packages[*]}"
    "${as_root[@]}" apt-get update -qq && "${as_root[@]}" apt-get install -qq -y --no-install-recommends "${packages[@]}"
}

get_rtsp_server() {
    for tool in micromamba mamba conda; do
        command -v "$tool" >/dev/null || continue
        "$tool" create --quiet --yes --prefix "$folder/rtsp" --override-channels -c conda-forge mediamtx >/dev/null &&
            ln -sf "$folder/rtsp/bin/mediamtx" "$folder/bin/" && return
    done
    echo "The RTSP tests will fail: put mediamtx on PATH, or micromamba or conda, which fetch it from conda-forge." >&2
}

mkdir -p "$folder/bin"
command -v mediamtx >/dev/null || get_rtsp_server
find_missing
if ((${#missing[@]})) && command -v apt-get >/dev/null; then
    echo "Unpacking into $folder, without root: ${missing[*]}"
    unpack
    hash -r
    find_missing
    ((${#missing[@]} == 0)) || install || true
    find_missing
fi
((${#missing[@]} == 0)) || { echo "The tests need these programs. Please install them: ${missing[*]}" >&2 && exit 1; }
