# shellcheck shell=bash disable=SC2034
# Sourced by install and uninstall: where things go, and what both must check first.

program=/opt/pupilbox
settings=/etc/pupilbox
data=/var/lib/pupilbox
unit=/etc/systemd/system/pupilbox.service
rules=/etc/udev/rules.d/70-pupilbox.rules
launcher=/usr/local/bin/pupilbox

refuse() {
    echo "$*" >&2
    exit 2
}

become_the_only_one() {
    [ "$(id -u)" = 0 ] || refuse "This changes the system. Run it again with sudo in front."
    exec 9>/run/pupilbox-install.lock
    flock --nonblock 9 || refuse "Another install or uninstall is running. Wait for it to end."
}

systemd_runs() { [ -d /run/systemd/system ]; }

service_runs() { systemd_runs && systemctl is-active --quiet pupilbox; }

service_status() { PUPILBOX_RUN_DIR=/run/pupilbox "$program/current/bin/pupilbox" status --json; }

refuse_during_an_experiment() {
    service_runs || return 0
    local state
    state=$(service_status) ||
        refuse "The service does not answer. If it is idle, stop it: sudo systemctl stop pupilbox"
    /usr/bin/python3 -c '
import json, sys
state = json.load(sys.stdin)
sys.exit(bool(state["armed"] or state["recording"]))' <<<"$state" ||
        refuse "The box is armed or recording, so it was left as it is." \
            "Run 'pupilbox disarm' and 'pupilbox record stop' first."
}
