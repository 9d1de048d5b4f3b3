# Sourced by the other shell scripts. Sets $root and $python, and offers the two installers.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=${PYTHON:-python3}

window_packages=(libgl1 libglx-mesa0 libgl1-mesa-dri libglu1-mesa libfontconfig1 libudev1 libxinerama1)

# Installs those of the named Debian packages that are missing.
install_debian() {
    command -v apt-get >/dev/null || return 0
    local name missing=() as_root=()
    for name in "$@"; do
        dpkg-query -W -f '${Status}' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    echo "Installing from Debian: ${missing[*]}" >&2
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# A bare Debian has no Python, or one that cannot make a virtual environment.
install_python() {
    "$python" -c 'import ensurepip' 2>/dev/null || install_debian python3 python3-venv ca-certificates
}
