"""The virtual rig's means of timing itself: an LED in the camera's view, and a wire."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from hw.boards.board import Edge, Pin
from hw.sim.board import VirtualLines
from hw.sim.camera import VirtualCamera


def add_led(camera: VirtualCamera, lines: VirtualLines, pin: Pin, delay_s: float) -> None:
    """Show an output as a spot in the corner. Each picture shows it as it was `delay_s` before."""

    def draw(image: NDArray[Any], capture_s: float) -> NDArray[Any]:
        seen_s = capture_s - delay_s
        past = (edge for edge in reversed(list(lines.edges)) if edge.time_s <= seen_s)
        lit = next((edge.high for edge in past if edge.pin == pin), False)
        image[4:14, 4:14] = 250 if lit else 60
        return image

    camera.image_effects.append(draw)


def add_wire(lines: VirtualLines, output: Pin, to_input: Pin, delay_s: float = 0.0) -> None:
    """Have an input follow an output."""

    def follow(edge: Edge) -> None:
        if edge.pin == output:
            lines.drive(to_input, edge.high, edge.time_s + delay_s)

    lines.watchers.append(follow)
