#!/bin/sh
# Run a command so that it can start ARM programs, on a machine whose kernel has not been told about qemu-user.
#
#     systemd/arm/with_qemu.sh COMMAND...
#
# Since Linux 6.7 a user namespace can have a binfmt_misc of its own, so nothing changes outside the command.
set -eu
if [ "$1" = --inside ]; then
    shift
    until [ -n "$(cat /proc/self/uid_map)" ]; do sleep 0.1; done
    # Only a program that starts after the mapping is root here.
    exec sh -euc '
        mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
        for name in arm aarch64; do cat "/usr/lib/binfmt.d/qemu-$name.conf" >/proc/sys/fs/binfmt_misc/register; done
        exec "$@"' sh "$@"
fi

# Every user stays who they are. Only the outside can say so, and Bookworm's unshare cannot do it for us.
(
    while [ "$(readlink /proc/$$/ns/user)" = "$(readlink /proc/self/ns/user)" ]; do sleep 0.1; done
    [ -e /proc/$$ ] || exit
    echo '0 0 65536' >/proc/$$/gid_map && echo '0 0 65536' >/proc/$$/uid_map || kill $$
) &
exec unshare --user --mount "$0" --inside "$@"
