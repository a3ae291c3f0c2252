"""Builds the board that a rig file names. Nothing is opened here, and nothing is substituted."""

from __future__ import annotations

from appliance.config.rig import Rig
from hw.arduino import ArduinoBoard
from hw.board import Board, Lines, TimedLines
from hw.clock import Clock
from hw.gpiod_lines import GpiodLines
from hw.rpi_lines import RpiLines
from hw.sim.board import VirtualLines


def build_board(rig: Rig, clock: Clock) -> tuple[Board, VirtualLines | None]:
    """Return the rig's board, and its lines if it is the virtual one."""
    board, outputs = rig.board, list(dict.fromkeys(rig.outputs.values()))
    inputs = [line.pin for line in rig.inputs.values()]
    if board.driver == "arduino":
        return ArduinoBoard(board.port or "", outputs, inputs, clock, board.feedback_pin), None
    up = {line.pin for line in rig.inputs.values() if line.active_low}
    lines: Lines
    if board.driver == "gpiod":
        lines = GpiodLines(board.chip, outputs, inputs=inputs, pulled_up=up, clock=clock)
    elif board.driver == "rpi-gpio":
        lines = RpiLines(outputs, board.numbering, inputs=inputs, pulled_up=up, clock=clock)
    else:
        lines = VirtualLines(clock, inputs, up)
    return TimedLines(lines, clock), lines if isinstance(lines, VirtualLines) else None
