#!/bin/sh
# Install the agent in a Debian system for ARM under qemu-user, and compare its forecasts with this machine's.
#
#     systemd/arm/run.sh armhf | arm64 [bookworm | trixie]
#
# Needs root, the packages mmdebstrap, arch-test and qemu-user-static, and in $PYTHON a Python with the [dev] extra.
# The base system is kept in .arm for next time.
set -eu
cd "$(dirname "$0")/../.."
. systemd/debian_root.sh
arch=${1:-}
suite=${2:-bookworm}
work=$PWD/.arm/$suite-$arch
trial=$work/trial
case $arch in
armhf | arm64) ;;
*) echo "run.sh: the architecture must be armhf or arm64" >&2 && exit 2 ;;
esac

# Start again with mounts of our own, which end with us, and with qemu if the kernel does not call it already.
if [ -z "${HAS_OWN_MOUNTS:-}" ]; then
    export HAS_OWN_MOUNTS=1
    arch-test "$arch" >/dev/null || exec systemd/arm/with_qemu.sh systemd/arm/run.sh "$@"
    exec unshare --mount systemd/arm/run.sh "$@"
fi

build_root "$work" "$suite" "$arch" systemd,mosquitto,mosquitto-clients
rm -rf --one-file-system "$trial"
cp -a "$work/root" "$trial"
copy_checkout "$trial"
# The simulated devices and clock are in a folder that has the same path on both sides.
shared=$(mktemp -d)
trap 'rm -rf "$shared"' EXIT
mkdir -p "$trial$shared"
mount --bind "$shared" "$trial$shared"
mount --rbind /dev "$trial/dev"
mount --rbind /proc "$trial/proc"
set -- env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$(command -v chroot)" "$trial"

"$@" sh /src/systemd/arm/guest.sh
"${PYTHON:-.venv/bin/python}" systemd/arm/compare.py "$shared" "$@"
echo "ALL PASSED"
