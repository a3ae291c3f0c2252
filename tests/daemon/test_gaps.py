import threading

from appliance.daemon import listeners
from tests.daemon.rigs import wave_daemon
from tests.support import wait_until


def test_one_waiting_job_goes_after_each_frame(clock, monkeypatch):
    monkeypatch.setattr(listeners, "_PATIENCE_S", 600)
    daemon, went = wave_daemon(clock), []
    daemon.open()
    loop = daemon.loop
    loop.turn()  # a gap that nobody waited for is not saved up
    for _ in range(3):
        threading.Thread(target=lambda: loop.gaps.wait() or went.append(loop.turns)).start()
    wait_until(lambda: len(loop.gaps._waiting) == 3)
    for count in (1, 2, 3):
        loop.turn()
        wait_until(lambda count=count: len(went) == count)
    daemon.close()
    assert went == [2, 3, 4]


def test_with_no_frames_a_job_goes_anyway():
    quiet = listeners.Gaps()
    quiet.wait()
    assert not quiet._waiting
