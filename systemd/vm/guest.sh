#!/bin/sh
# Runs inside the virtual machine, as root, under real systemd.
set -eu
export PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
CONFIG=/etc/sunahead/config.toml
trap '[ $? = 0 ] || { echo FAILED; journalctl --no-pager -n 40 -u sunahead -u sunahead-retrain; }' EXIT

property() { systemctl show sunahead --value --property "$1"; }
subscribe() { mosquitto_sub -h 127.0.0.1 -u roof -P "open sesame" -t "sunahead/roof/$1" -C 1 -W 20; }
# Each of these may fail for a while.
eventually() {
    for _ in $(seq 120); do
        "$@" && return 0
        sleep 4
    done
    return 1
}
reads_all() {
    subscribe readings | grep '"power_w":1234.0' | grep '"temp_air_c":21.5' | grep '"ghi_wm2":700.0' |
        grep -q '"humidity_pct":55.0'
}
restarted() { [ "$(property NRestarts)" = "$1" ] && [ "$(property ActiveState)" = active ]; }
half_hour_slots() { subscribe forecast | python3 -c '
import json, sys
first, second = json.load(sys.stdin)["slots"][:2]
sys.exit(second["horizon_minutes"] - first["horizon_minutes"] != 30)'; }
stored_rows() { sunahead export --config $CONFIG --out /dev/stdout 2>/dev/null | grep -c ',1234.0'; }

echo "$(grep PRETTY /etc/os-release), $(dpkg --print-architecture), $(systemctl --version | head -1)"
mosquitto_passwd -c -b /etc/mosquitto/users roof "open sesame"
chown mosquitto /etc/mosquitto/users
printf 'listener 1883 127.0.0.1\npassword_file /etc/mosquitto/users\n' >/etc/mosquitto/conf.d/trial.conf
systemctl restart mosquitto
eventually test -d /dev/serial/by-id
cat >/root/roof.toml <<END
[site]
id = "roof"
latitude = 50.33
longitude = -4.03
timezone = "Europe/London"
capacity_w = 5000
[forecast]
issue_every_seconds = 10
step_minutes = 15
[readings]
average_seconds = 5
[mqtt]
host = "127.0.0.1"
username = "roof"
[web]
listen = "127.0.0.1:8080"
[[device]]
name = "logger"
port = "/dev/ttyS1"
fields = { power_w = "P" }
[[device]]
name = "station"
port = "$(echo /dev/serial/by-id/*)"
format = "keyvalue"
fields = { temp_air_c = "T" }
[[device]]
name = "pyranometer"
port = "tcp://pyranometer"
protocol = "modbus"
poll_seconds = 2
registers.ghi_wm2 = { address = 0, type = "uint16" }
[[device]]
name = "hygrometer"
protocol = "mqtt"
topic = "garden/humidity"
quantity = "humidity_pct"
END
echo '127.0.0.1 pyranometer' >>/etc/hosts
python3 - <<END &
import socketserver
class Pyranometer(socketserver.StreamRequestHandler):
    def handle(self):
        while request := self.rfile.read(12):
            self.wfile.write(request[:4] + bytes([0, 5, 1, 3, 2]) + (700).to_bytes(2))
socketserver.ThreadingTCPServer(("127.0.0.1", 502), Pyranometer).serve_forever()
END
while sleep 2; do echo 55; done | mosquitto_pub -h 127.0.0.1 -u roof -P "open sesame" -t garden/humidity -l &

sh /src/systemd/install.sh --config /root/roof.toml >/root/install.log 2>&1 || { tail -30 /root/install.log; exit 1; }
/opt/sunahead/current/bin/python -c 'import numpy, pywt, sys; print("Python", sys.version.split()[0], numpy.__file__, pywt.__file__)'
[ "$(stat -c %U "/proc/$(property MainPID)")" = sunahead ]
echo "PASSED: installs, and starts as its own user without a credential"
systemd-analyze security --no-pager --threshold=20 sunahead | tail -1
systemd-analyze security --no-pager --threshold=20 sunahead >/dev/null

install -d -m 700 /etc/credstore
echo "open sesame" >/etc/credstore/sunahead-mqtt-password
systemctl restart sunahead
eventually reads_all
subscribe forecast | grep -q '"slots"'
subscribe status
echo
echo "PASSED: reads a UART, a USB adapter, Modbus TCP and a topic, logs in with a systemd credential, and publishes"

python3 -c 'from urllib.request import urlopen; print(urlopen("http://127.0.0.1:8080/").read())' | grep -q '21.5 .*</html>'
echo "PASSED: serves its page"

pid=$(property MainPID)
sed -i 's/step_minutes = 15/step_minutes = 30/' $CONFIG
systemctl reload sunahead
eventually half_hour_slots
[ "$(property MainPID)" = "$pid" ]
echo "PASSED: reloads"

kill -KILL "$pid"
eventually restarted 1
eventually reads_all
echo "PASSED: comes back after a kill"

kill -STOP "$(property MainPID)"
eventually restarted 2
journalctl -u sunahead | grep -q 'Watchdog timeout'
eventually reads_all
echo "PASSED: comes back after a hang"

date -s '+3 hours' >/dev/null
eventually sh -c 'journalctl -u sunahead | grep -q "the clock stepped"'
first=$(sunahead export --config $CONFIG --out /dev/stdout 2>/dev/null | sed -n 2p | cut -d, -f1)
[ $(($(date +%s) - $(date -d "$first" +%s))) -lt 3600 ]
echo "PASSED: re-dates earlier rows when the clock steps"

sunahead check --config $CONFIG
rows=$(stored_rows)
sh /src/systemd/install.sh upgrade
eventually reads_all
grep -q 'step_minutes = 30' $CONFIG
[ "$(stored_rows)" -ge "$rows" ] && [ "$rows" -gt 0 ] || exit 1
echo "PASSED: upgrades, keeping the config and $rows rows"

if [ -d /opt/sunahead-trainer ]; then
    . /src/systemd/vm/timer.sh
else
    echo "SKIPPED: the retraining timer, as the trainer's libraries have no wheels for this architecture"
fi

working=$(readlink /opt/sunahead/current)
echo 'raise SystemExit(1)' >/src/edge/sunahead/agent/service.py
if sh /src/systemd/install.sh upgrade; then exit 1; fi
[ "$(readlink /opt/sunahead/current)" = "$working" ]
eventually reads_all
echo "PASSED: returns to the previous version when a new one does not start"

sh /src/systemd/install.sh remove
[ ! -e /opt/sunahead ] && [ -s $CONFIG ] && [ -s /var/lib/sunahead/sunahead.db ] || exit 1
[ "$(subscribe availability)" = offline ]
if journalctl | grep -q sesame; then exit 1; fi
echo "PASSED: removes, keeping the config and the data; the password is in no log"
echo "ALL PASSED"
