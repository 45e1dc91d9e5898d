# shellcheck shell=sh
# Debian systems to try the installer in, for vm/run.sh and arm/run.sh. Source it at the top of the checkout.

# build_root FOLDER SUITE ARCH PACKAGES [REQUIREMENT...] builds FOLDER/root, unless it is there from last time.
# What the installer needs is downloaded but not installed, so that it can do its own work with no network.
build_root() (
    folder=$1 suite=$2 arch=$3 included=$4
    shift 4
    downloaded=$(sed -n 's/^PACKAGES="\(.*\)"/\1/p' systemd/install.sh)
    recipe="$included; $downloaded; $*"
    [ "$(cat "$folder/built" 2>/dev/null)" != "$recipe" ] || exit 0
    rm -rf --one-file-system "$folder"
    mkdir -p "$folder"
    mmdebstrap --variant=apt --architectures="$arch" --skip=cleanup/apt/lists,cleanup/apt/cache \
        --include="$included" \
        --customize-hook="chroot \"\$1\" apt-get clean" \
        --chrooted-customize-hook="apt-get install -y -qq --download-only --no-install-recommends $downloaded" \
        "$suite" "$folder/root"
    python3 -m pip download --quiet --dest "$folder/root/wheels" hatchling 'paho-mqtt>=2.1,<3' "$@"
    echo "$recipe" >"$folder/built"
)

# copy_checkout ROOT puts this checkout, as it is now, at /src in that system.
copy_checkout() {
    rm -rf "$1/src"
    mkdir "$1/src"
    git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$1/src"
}
