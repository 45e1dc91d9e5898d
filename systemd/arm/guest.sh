#!/bin/sh
# Runs inside the ARM system, as root. No systemd runs there, so systemctl only changes files.
set -eu
export PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels SYSTEMD_OFFLINE=1
mkdir -p /run/systemd/system

sh /src/systemd/install.sh --config /src/config.example.toml >/root/install.log 2>&1 ||
    { tail -30 /root/install.log; exit 1; }
for compiler in cc gcc clang rustc; do
    if command -v $compiler; then exit 1; fi
done
systemctl is-enabled --quiet sunahead
echo "$(grep PRETTY /etc/os-release), $(dpkg --print-architecture), $(uname -m)"
/opt/sunahead/current/bin/python -c 'import numpy, sys; print("Python", sys.version.split()[0], "numpy", numpy.__version__)'
sunahead check --config /etc/sunahead/config.toml --only config store clock
echo "PASSED: installs with no compiler"
