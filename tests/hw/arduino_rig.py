"""The real driver on the real firmware, which runs under simavr as the clock ticks."""

import contextlib

import pytest

from hw.boards import arduino_protocol as wire
from hw.boards.arduino import ArduinoBoard
from tests.fakes.avr import SimulatedArduino, missing_tools

needs_simavr = pytest.mark.skipif(bool(missing_tools()), reason=missing_tools())

OUTPUTS = [2, 4, "A3", 9, 10, 12, "A0", "A1"]
INPUTS = [8, 7, "A4", "A5"]
PWM = 3
WIDTH_S = 50e-6
STAMP_S = 250e-6


class Rig:
    def __init__(self, sim, pwm):
        self.sim, self.board = sim, ArduinoBoard(sim.port, OUTPUTS, INPUTS, sim, pwm)

    def run(self, duration_s, step_s=0.02):
        """Poll as the loop would, and return the edges."""
        edges, end_s = [], self.sim.now_s() + duration_s
        while self.sim.now_s() < end_s - 1e-9:
            self.sim.sleep(min(step_s, end_s - self.sim.now_s()))
            edges += self.board.poll()
        return edges

    def raw(self, pin, width_s):
        """A pulse command that is fresh now, which the driver has not checked."""
        sent = self.board._ticks_at(self.sim.now_s())
        return wire.command(wire.PULSE, pin, sent, round(width_s * wire.TICKS_PER_S))

    def fires(self):
        before = len(self.sim.pulses(2))
        self.board.pulse(2, 0.005)
        told = [edge for edge in self.run(0.04) if edge.pin == 2]
        return len(told) == len(self.sim.pulses(2)) - before == 1


def rigs(tmp_path):
    """The body of a fixture that makes rigs and closes them."""
    with contextlib.ExitStack() as stack:

        def make(opened=True, pwm=PWM, **settings):
            rig = Rig(stack.enter_context(SimulatedArduino(tmp_path, **settings)), pwm)
            stack.callback(rig.board.close)
            if opened:
                rig.board.open()
                rig.board.poll()
            return rig

        yield make
