# shellcheck shell=sh
# Part of guest.sh: set the retraining timer up as docs/fleet.md does, and let it push a model to the running agent.
TRAINER=/opt/sunahead-trainer/bin
retraining() { systemctl show sunahead-retrain --value --property "$1"; }
retraining_log() { journalctl --no-pager --output cat -u sunahead-retrain; }
has_begun() { [ "$(retraining ExecMainStartTimestampMonotonic)" != 0 ]; }
runs_pushed_model() { subscribe status | grep -q '"origin":"pushed"'; }

$TRAINER/pip install --quiet '/src[trainer]'
public_key=$($TRAINER/sunahead-trainer keygen --out /root/fleet.key)

# The site gets three weeks of readings, and a model that is easy to beat.
systemctl stop sunahead
install -m 644 /src/tests/released/0.1.0/models/paper.json /etc/sunahead/weak.json
printf '[model]\npath = "weak.json"\ntrusted_keys = ["%s"]\nlearn = false\n' "$public_key" >>"$CONFIG"
runuser -u sunahead -- $TRAINER/python /src/systemd/vm/fill_store.py "$CONFIG"
systemctl start sunahead
eventually reads_all

install -m 600 /root/fleet.key /etc/credstore/sunahead-signing-key
install -D -m 644 "$CONFIG" /etc/sunahead/sites/roof.toml
cp /src/systemd/sunahead-retrain.* /etc/systemd/system
systemctl enable --now sunahead-retrain.timer
date -s 'tomorrow 12:35' >/dev/null
eventually has_begun
while [ "$(retraining ActiveState)" = activating ]; do sleep 10; done
retraining_log
[ "$(retraining Result)" = success ]
retraining_log | grep -q '^1 pushed'
eventually runs_pushed_model
[ "$(stat -L -c %u /var/lib/sunahead-retrain/roof/round.json)" != 0 ]
echo "PASSED: the timer retrains as its own user, with both credentials, and the agent takes the model"

systemctl start sunahead-retrain
eventually sh -c 'journalctl --output cat -u sunahead-retrain | grep -q "^1 skipped"'
if journalctl | grep -q sunahead-private-key; then exit 1; fi
echo "PASSED: the next run remembers the last; the key is in no log"
