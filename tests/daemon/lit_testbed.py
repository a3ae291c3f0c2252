"""The test bed with a laser, a code port, an LED and an STLAB, and what they truly did."""

import contextlib
import json
import math
import re
from collections import defaultdict

import pandas as pd
import pytest

from appliance.daemon.disk import Mounts
from appliance.recording.reader import read_recording
from appliance.services.light import service
from hw.boards.board import as_group
from tests.daemon.testbed import Bed
from tests.fakes.light_hub import use_faulty_hubs
from tests.light.rigs import is_dark

LED, PHOTODIODE = 22, 10
_STEP_S, _HUB_FRAME_S = 0.001, 0.01
_LIGHT_ERROR_S = 1.5 * _HUB_FRAME_S
_MORE = {
    "outputs": {"laser": 20, "led": LED, "eeg": [24, 25, 26, 27]},
    "inputs": {"diode": {"pin": PHOTODIODE, "role": "photodiode"}},
    "light": {
        "driver": "virtual",
        "led": {"output": "led", "max_duration_s": 2},
        "onset": {"source": "photodiode"},
    },
}


class LitBed(Bed):
    """It is also the light's clock: whoever sleeps on it turns the loop.

    `pulses` holds each pin's true rises and falls, and `lights` those of the LED and the STLAB.
    """

    def __init__(self, clock, folder, monkeypatch):
        super().__init__(clock, folder, monkeypatch, more=_MORE)
        self.folder, self.now_s, self.each_turn = folder, clock.now_s, lambda: None
        self.pulses, self.lights, self.orders = defaultdict(list), [], {}
        self.trigger_rises_s, self._hub_dark = [], True
        self.lines.watchers.append(self._note_edge)
        self._looked_s, self._stack = clock.now_s(), contextlib.ExitStack()
        self.daemon.recordings.disk.mounts = Mounts(folder / "mounts", folder / "no fstab")
        self.mount(True)
        self._hubs = use_faulty_hubs(monkeypatch)

    @property
    def hub(self):
        return self._hubs[-1]

    def __enter__(self):
        self._stack.push(super().__exit__)
        super().__enter__()
        self.light = self._stack.enter_context(service.opened(self.daemon, self))
        self.light.maintain()
        return self

    def __exit__(self, *error):
        self._stack.close()

    def mount(self, mounted):
        line = f"/dev/sda1 {self.folder / 'data'} ext4 rw 0 0\n"
        (self.folder / "mounts.new").write_text("/dev/mmcblk0p2 / ext4 rw 0 0\n" + line * mounted)
        (self.folder / "mounts.new").replace(self.folder / "mounts")

    def sleep(self, duration_s):
        loop, end_s = self.daemon.loop, self.now_s() + duration_s
        while (left_s := end_s - self.now_s()) > 1e-9:
            seen = loop.source.read(min(left_s, 0.05))
            self._watch_hub()
            loop.handle(seen)
            loop.outputs.reopener.wait()
            self.each_turn()

    def call(self, command, **arguments):
        return self.daemon.commands.call(command, arguments)

    def fire(self, output, **order):
        """Start a test pulse, train or code. Its row's detail says which it was."""
        self.orders[name := f"order {len(self.orders)}"] = order
        self.daemon.loop.request_pulse(output, kind="test", detail=name, **order)
        self.daemon.loop.turn()

    def perform(self, protocol):
        self._looked_s = self.now_s()
        self.call("light_start", protocol=protocol)
        self.light.maintain()
        self._watch_hub()

    def next_recording(self):
        """Stop as the command does on a running box, where the loop turns meanwhile."""
        self.daemon.state.disarm("the recording stopped")
        self.run(0.1)
        self.call("record_stop")
        self.record_and_arm()

    def check_outputs(self):
        """Every edge and every light matches a row of the right length. Return those rows."""
        tables, unlogged_s = [], []
        for recording in map(read_recording, self.folders):
            events, origin_s = recording.events, recording.header["start_monotonic_s"]
            if unlogged_s and unlogged_s[-1][1] == math.inf:
                unlogged_s[-1][1] = origin_s
            if recording.header["complete"]:
                tables.append(events.assign(time_s=events.time_s + origin_s))
            else:  # it says that it has lost rows
                unlogged_s.append([origin_s, math.inf])
        events = pd.concat(tables).sort_values("time_s", kind="stable")
        fired = events.query("accepted == 1 and output != ''")
        for name, pins in self.daemon.rig.outputs.items():
            for bit, pin in enumerate(as_group(pins)):
                own = fired[(fired.output == name) & (fired.code.fillna(1) // 2**bit % 2 == 1)]
                pulses = self.pulses[pin]
                for from_s, to_s in unlogged_s:
                    pulses = [one for one in pulses if not from_s <= one[0] + 1e-6 < to_s]
                self._check_pin(list(own.itertuples()), pulses)
        self._check_lights(events)
        return events

    def _check_pin(self, rows, pulses):
        done = 0
        for row, next_s in zip(rows, [*(row.time_s for row in rows[1:]), math.inf], strict=False):
            order = self.orders.get(row.detail.partition(";")[0], {})
            slow = re.search(r"up to ([\d.]+) ms earlier", row.detail)
            early_s = float(slow[1]) / 1000 + 1e-4 if slow else 2e-6
            if math.isnan(row.duration_s):
                assert row.reason in ("end not seen", "fired late"), row
                assert pulses[done][0] == pytest.approx(row.time_s, abs=2e-6), row
                while done < len(pulses) and pulses[done][0] < next_s - 1e-5:
                    done += 1
                continue
            told = re.search(r"(\d+) of \d+ pulses", row.detail)
            count = int(told[1]) if told else order.get("count", 1)
            own, done = pulses[done : done + count], done + count
            assert -2e-6 < row.time_s - own[0][0] < early_s, row
            assert own[-1][1] == pytest.approx(row.time_s + row.duration_s, abs=3e-6), row
            if row.kind != "led" and " ms late" not in row.detail:
                longest_s = max(fell_s - max(rose_s, row.time_s) for rose_s, fell_s in own)
                width_s = order.get("width_ms", 10) / 1000
                assert longest_s < width_s + 0.0201, row
                assert longest_s > width_s - 1e-6 or "cut" in row.detail, row
        assert done == len(pulses)

    def _check_lights(self, events):
        rows = events[events.kind.str.startswith("light")]
        trials = [trial for _, trial in rows.groupby((rows.kind == "light_request").cumsum())]
        ends_s = [*(trial.time_s.iloc[0] for trial in trials[1:]), math.inf]
        matched = 0
        for trial, next_s in zip(trials, ends_s, strict=False):
            shown = [one for one in self.lights if trial.time_s.iloc[0] <= one[0] + 1e-5 < next_s]
            logged = list(trial[trial.kind == "light"].itertuples())
            cuts = list(trial[trial.kind == "light_cut"].itertuples())
            if not shown:
                assert not any(row.accepted for row in logged), logged
                continue
            [(on_s, off_s)], [row], matched = shown, logged, matched + 1
            assert not row.accepted or row.time_s == pytest.approx(on_s, abs=_LIGHT_ERROR_S), row
            length_s = cuts[0].duration_s if cuts else json.loads(row.detail)["duration_s"]
            if not math.isnan(length_s):  # or the row says that its end is not known
                assert length_s == pytest.approx(off_s - on_s, abs=_LIGHT_ERROR_S), (row, cuts)
        assert matched == len(self.lights)

    def _note_edge(self, edge):
        if edge.high:
            self.pulses[edge.pin].append([edge.time_s, math.inf])
        else:
            self.pulses[edge.pin][-1][1] = edge.time_s
        if edge.pin == LED:
            self._note_light(edge.high, edge.time_s)
        elif edge.high and edge.pin < PHOTODIODE:
            self.trigger_rises_s.append(edge.time_s)

    def _watch_hub(self):
        """Follow the luminaire to the millisecond, from the start of a protocol."""
        self._looked_s = max(self._looked_s, self.now_s() - 3)
        dark = self._hub_dark  # remembered: the hub may have acted at the very time last seen
        while self._looked_s + _STEP_S <= self.now_s():
            ahead_s = min(self.now_s(), self._looked_s + _HUB_FRAME_S)
            if is_dark(self.hub, ahead_s) == dark:
                self._looked_s = ahead_s
                continue
            while is_dark(self.hub, self._looked_s) == dark:
                self._looked_s = min(ahead_s, self._looked_s + _STEP_S)
            self._note_light(dark, self._looked_s)
            dark = self._hub_dark = not dark

    def _note_light(self, on, time_s):
        self.lines.drive(PHOTODIODE, on, time_s)
        if on:
            self.lights.append([time_s, math.inf])
        else:
            self.lights[-1][1] = time_s
