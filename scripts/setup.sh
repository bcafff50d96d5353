# Sourced by the other scripts: installs what is missing, and sets $root and $venv.
# Once all is there it runs no program, so it costs a few milliseconds.

root=$(cd "${BASH_SOURCE[0]%/*}/.." && pwd -P)

# A file that each Debian package provides, and the package.
run_packages=(
    /usr/lib/frr/bgpd:frr
    /var/lib/dpkg/info/frr-rpki-rtrlib.list:frr-rpki-rtrlib
    /usr/sbin/bird:bird2
    /usr/bin/stayrtr:stayrtr
    /usr/bin/ping:iputils-ping
    /usr/bin/traceroute.db:traceroute
    /usr/bin/mnexec:mininet
    "/usr/lib/$HOSTTYPE-linux-gnu/libpcap.so.0.8:libpcap0.8"
    /sbin/ip:iproute2
    /usr/sbin/nft:nftables
    /usr/bin/unshare:util-linux
    /usr/bin/gcc:gcc
    /usr/include/stdint.h:libc6-dev
    /var/lib/dpkg/info/python3-venv.list:python3-venv
    /etc/ssl/certs/ca-certificates.crt:ca-certificates
)
service_packages=(
    /usr/sbin/nginx:nginx-light
    /usr/bin/curl:curl
    /usr/sbin/unbound:unbound
    /usr/sbin/nsd:nsd
    /usr/bin/pebble:pebble
    /usr/bin/lego:lego
)
test_packages=(
    "${service_packages[@]}"
    /usr/bin/tcpdump:tcpdump
    /usr/bin/bindfs:bindfs
    /usr/bin/bgpdump:bgpdump
    /usr/bin/tshark:tshark
    /usr/bin/openssl:openssl
    /usr/bin/setpriv:util-linux
    /usr/bin/chromium:chromium
    "/usr/lib/$HOSTTYPE-linux-gnu/libatomic.so.1:libatomic1" # Playwright's driver needs it
)

unfit() {
    echo "$*" >&2
    exit 3
}

as_root() {
    ((EUID)) || { "$@"; return; }
    command -v sudo >/dev/null || unfit "there is no sudo, so run this as root: $*"
    sudo "$@"
}

# Copies the checkout, without what git ignores, into the folder $1.
copy_checkout() {
    git -C "$root" ls-files -z --cached --others --exclude-standard |
        tar -C "$root" --null --ignore-failed-read -T - -c | as_root tar -C "$1" -x
}

install_packages() {
    local entry missing=()
    for entry in "$@"; do
        [[ -e ${entry%:*} ]] || missing+=("${entry#*:}")
    done
    # Without apt-get the packages are the user's to install, and `testbed doctor` names them.
    ((${#missing[@]})) && command -v apt-get >/dev/null || return 0
    ((EUID == 0)) || command -v sudo >/dev/null ||
        unfit "as root, run: apt-get install --no-install-recommends ${missing[*]}"
    echo "installing Debian packages: ${missing[*]}" >&2
    # Debian would start their daemons on the machine itself. The lab needs only the programs.
    local apt=(as_root env DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1 apt-get -qq -o DPkg::Lock::Timeout=300)
    { "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "${missing[@]}"; } \
        </dev/null >&2 || unfit "could not install: ${missing[*]}"
    for entry in frr:frr bird2:bird stayrtr:stayrtr nginx-light:nginx unbound:unbound nsd:nsd; do
        if [[ " ${missing[*]} " == *" ${entry%:*} "* && -d /run/systemd/system ]]; then
            as_root systemctl disable --quiet --now "${entry#*:}" >&2 || true
        fi
    done
}

# Whether the environment in $1 has the extras $2, for this checkout's pyproject.toml.
is_current() {
    [[ -x $1/bin/python && -f $1/installed-$2 ]] &&
        [[ $(<"$1/installed-$2") == "$root"$'\n'"$(<"$root/pyproject.toml")" ]]
}

# The checkout holds the environment, unless it is read-only or shared with a VM's host.
choose_venv() {
    venv=${TESTBED_VENV:-$root/.venv}
    [[ -z ${TESTBED_VENV:-} ]] || return 0
    if [[ $root == /vagrant || $root == /vagrant/* ]] ||
        { ! is_current "$venv" "$1" && [[ ! -w $root || (-e $venv && ! -w $venv) ]]; }; then
        venv=${XDG_CACHE_HOME:-$HOME/.cache}/bgp-testbed/venv${root//\//-}
    fi
}

find_python() {
    local candidate
    for candidate in "${TESTBED_PYTHON:-}" /usr/bin/python3 python3 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    unfit "Python 3.11 or newer, with venv, was not found; set TESTBED_PYTHON"
}

# $1 is "run" or "dev".
install_python() {
    choose_venv "$1"
    is_current "$venv" "$1" && return
    mkdir -p "$venv" || unfit "cannot make $venv; set TESTBED_VENV to a folder you may write to"
    (
        flock 9
        is_current "$venv" "$1" && exit
        echo "installing Python packages into $venv" >&2
        python=$(find_python) || exit
        target=$root
        [[ $1 == run ]] || target+="[dev]"
        "$python" -m venv "$venv" >&2 &&
            "$venv/bin/python" -m pip install --quiet --editable "$target" </dev/null >&2 ||
            unfit "could not install the Python packages into $venv"
        for kind in run "$1"; do
            printf '%s\n%s\n' "$root" "$(<"$root/pyproject.toml")" >"$venv/installed-$kind"
        done
    ) 9>"$venv/lock" || exit
}
