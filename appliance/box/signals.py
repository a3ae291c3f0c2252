"""What Ctrl-C, Ctrl-Z, a dropped terminal and systemd's stop do to a running box."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator

from appliance.daemon.daemon import Daemon

_PATIENCE_S, _LOOK_S = 5.0, 0.02


@contextlib.contextmanager
def _handled(numbers: Iterable[signal.Signals], act: Callable[[], None]) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: act()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def stop_on_signals(stop: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
    """Call `stop` at a signal to end, during the block."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # a dropped SSH link, unless under nohup
        numbers.append(signal.SIGHUP)
    return _handled(numbers, stop)


def safe_ctrl_z(
    daemon: Daemon, say: Callable[[str], None]
) -> contextlib.AbstractContextManager[None]:
    """Make Ctrl-Z disarm and darken before it suspends the process, during the block."""
    under_way = threading.Lock()

    def work() -> None:
        try:
            suspend(daemon, say)
        finally:
            under_way.release()

    def begin() -> None:  # a handler interrupts the loop, which must go on to end the outputs
        if under_way.acquire(blocking=False):
            threading.Thread(target=work, name="suspend", daemon=True).start()

    return _handled([signal.SIGTSTP], begin)


def suspend(daemon: Daemon, say: Callable[[str], None]) -> None:
    """Disarm, and stop the process once all is known to be off. It continues disarmed."""
    state, clock = daemon.state, daemon.clock
    state.disarm("suspended")
    daemon.catch_up()
    until_s = clock.now_s() + _PATIENCE_S
    while not state.all_ended and clock.now_s() < until_s:
        clock.sleep(_LOOK_S)
    if state.armed or not state.all_ended:
        say("The box was not suspended: it is armed again, or an output may still be on.")
        return
    daemon.catch_up()
    if recorder := daemon.recorder:  # a suspended job is often killed, so save its last rows
        rounds, until_s = recorder.rounds, clock.now_s() + _PATIENCE_S
        while recorder.rounds < rounds + 2 and clock.now_s() < until_s:
            clock.sleep(_LOOK_S)
    with state.lock:  # so that nothing arms it between this last disarm and the stop
        state.disarm("suspended")
        signal.raise_signal(signal.SIGSTOP)
    say("The box was suspended, and measured nothing meanwhile. It is now disarmed.")
