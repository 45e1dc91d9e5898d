#!/bin/sh
# Build a Debian image, boot it under qemu with no network, and run guest.sh in it. See docs/figures.md.
#
#     systemd/vm/run.sh [bookworm | trixie] [amd64 | i386]
#
# Needs root, and the packages mmdebstrap, arch-test, qemu-system-x86 and e2fsprogs. The base system is kept in .vm for next time.
set -eu
cd "$(dirname "$0")/../.."
. systemd/debian_root.sh
suite=${1:-bookworm}
arch=${2:-amd64}
work=$PWD/.vm/$suite-$arch
root=$work/root
case $arch in
# The trainer's wheels need x86-64-v2, which qemu's default processor lacks.
amd64) qemu="qemu-system-x86_64" cpu=Nehalem kernel=linux-image-amd64 ;;
i386) qemu="qemu-system-i386" cpu=qemu32 kernel=linux-image-686-pae ;;
*) echo "run.sh: the architecture must be amd64 or i386" >&2 && exit 2 ;;
esac

# Python and numpy are built in, which saves minutes of emulation. The installer has to install the rest.
build_root "$work" "$suite" "$arch" \
    "systemd-sysv,udev,dbus,kmod,$kernel,mosquitto,mosquitto-clients,python3-venv,python3-numpy"

# So are the trainer's libraries, for the retraining timer. They have no wheels for i386.
requirements=$(python3 -c 'import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["dependencies"], *project["optional-dependencies"]["trainer"], sep="\n")')
if [ "$arch" = amd64 ] && [ "$(cat "$work/trainer-built" 2>/dev/null)" != "$requirements" ]; then
    echo "$requirements" >"$root/requirements.txt"
    python3 -m pip download --quiet --dest "$root/trainer-wheels" --requirement "$root/requirements.txt" \
        --only-binary=:all: --python-version "$(chroot "$root" /usr/bin/py3versions --default --version)"
    chroot "$root" /usr/bin/python3 -m venv --clear /opt/sunahead-trainer
    env -i "$(command -v chroot)" "$root" /opt/sunahead-trainer/bin/pip install --quiet --no-index \
        --find-links /trainer-wheels --requirement /requirements.txt
    rm -r "$root/trainer-wheels"
    echo "$requirements" >"$work/trainer-built"
fi
[ -z "${BUILD_ONLY:-}" ] || exit 0

copy_checkout "$root"
cat >"$root/etc/systemd/system/trial.service" <<END
[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
Type=oneshot
ExecStart=/bin/sh /src/systemd/vm/guest.sh
StandardOutput=append:/dev/ttyS0
StandardError=inherit
END
rm -f "$work/disk.img" "$work"/uart.* "$work"/usb.*
mke2fs -q -t ext4 -d "$root" "$work/disk.img" 4G

# A logger on a built-in UART, and a weather station on an emulated FTDI adapter.
mkfifo "$work/uart.in" "$work/uart.out" "$work/usb.in" "$work/usb.out"
while sleep 1; do
    echo '{"P": 1234}' >&3
    echo 'T=21.5' >&4
done 3<>"$work/uart.in" 4<>"$work/usb.in" &
trap 'kill $!; rm -f "$work/disk.img"' EXIT

timeout 7200 "$qemu" -accel tcg -cpu "$cpu" -m 1024 -nic none -display none -no-reboot \
    -kernel "$root"/boot/vmlinuz-* -initrd "$root"/boot/initrd.img-* \
    -append 'root=/dev/vda rw console=ttyS0 quiet systemd.unit=trial.service systemd.mask=serial-getty@ttyS0.service' \
    -drive "file=$work/disk.img,format=raw,if=virtio,cache=unsafe" \
    -serial stdio -serial "pipe:$work/uart" \
    -device qemu-xhci -chardev "pipe,id=usb,path=$work/usb" -device usb-serial,chardev=usb,always-plugged=on \
    </dev/null | tee "$work/console.log"
grep -q '^ALL PASSED' "$work/console.log"
