"""What can wait is done between frames, where it delays no trigger."""

import gc

from tests.daemon.rigs import Wave, wave_daemon


class Heard:
    def __init__(self, clock):
        self.clock, self.samples_s, self.ends_s = clock, [], []

    def on_sample(self, observation):
        self.samples_s.append(self.clock.now_s())

    def on_event(self, event):
        if event.kind == "ended":
            self.ends_s.append(self.clock.now_s())


def test_the_end_of_a_pulse_is_read_before_the_next_frame_comes(clock):
    sync = {"frame": {"output": "frame", "width_ms": 1}}
    daemon = wave_daemon(clock, Wave(clock, fps=100), outputs={"frame": 20}, sync=sync)
    daemon.listen(heard := Heard(clock))
    daemon.open()
    for _ in range(40):
        daemon.loop.turn()
    daemon.close()
    waits_s = [end_s - time_s for time_s, end_s in zip(heard.samples_s, heard.ends_s, strict=False)]
    assert len(waits_s) > 15
    assert 0.001 <= min(waits_s) <= max(waits_s) < 0.003


def test_young_garbage_is_collected_after_a_frame_before_python_would(clock):
    gaps, most = wave_daemon(clock).loop.gaps, gc.get_threshold()[0]
    gc.collect()
    kept = [[] for _ in range(3 * most // 4)]
    assert gc.get_count()[0] > most / 2
    gaps.begin()
    assert gc.get_count()[0] < most / 4 < len(kept)
