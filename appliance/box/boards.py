"""Builds the board that a rig file names.

`outputs off` uses this after a crash, so it must import nothing that is slow to load.
"""

from __future__ import annotations

from appliance.box.realtime import raise_keeper
from appliance.config.board import InputSettings
from appliance.config.rig import Rig
from hw.boards.arduino import ArduinoBoard
from hw.boards.board import Board, Lines
from hw.boards.gpiod_lines import GpiodLines
from hw.boards.keeper_board import KeeperBoard
from hw.boards.rpi_lines import RpiLines
from hw.boards.timer import TimedLines
from hw.clock import Clock
from hw.sim.board import InputSpan, VirtualLines


def build_lines(rig: Rig, outputs: bool, inputs: bool, clock: Clock) -> Lines:
    """Return the rig's GPIO outputs, its inputs, or both. The board must not be an Arduino."""
    board, lines = rig.board, list(rig.inputs.values()) if inputs else []
    driven, read = rig.output_pins if outputs else [], [line.pin for line in lines]
    up = {line.pin for line in lines if line.active_low}
    if board.driver == "gpiod":
        return GpiodLines(board.chip, driven, inputs=read, pulled_up=up, clock=clock)
    if board.driver == "rpi-gpio":
        return RpiLines(driven, board.numbering, inputs=read, pulled_up=up, clock=clock)
    assert board.driver in ("virtual", "none"), f"nothing builds the board {board.driver}"
    return VirtualLines(clock, read, up, {line.pin: _input_spans(line) for line in lines})


def _input_spans(line: InputSettings) -> list[InputSpan]:
    pulse_cm = line.cm_per_pulse or 1
    return [
        InputSpan(
            step.at_s, step.for_s, step.every_s, step.speed_cm_s and step.speed_cm_s / pulse_cm
        )
        for step in line.script
    ]


def build_board(rig: Rig, clock: Clock) -> tuple[Board, VirtualLines | None]:
    """Return the rig's board, and its lines if it is the virtual one."""
    settings = rig.board
    if settings.driver == "arduino":
        port, read = settings.port or "", [line.pin for line in rig.inputs.values()]
        return ArduinoBoard(port, rig.output_pins, read, clock, settings.feedback_pin), None
    inputs = build_lines(rig, False, True, clock)
    virtual = inputs if isinstance(inputs, VirtualLines) and settings.driver != "none" else None
    if not rig.outputs:  # there is nothing for a keeper to do
        return TimedLines(inputs, clock), virtual
    outputs = build_lines(rig, True, False, clock)
    if isinstance(inputs, VirtualLines):
        return KeeperBoard(outputs, inputs, raise_keeper, inputs.note), inputs
    return KeeperBoard(outputs, inputs if rig.inputs else None, raise_keeper), None
