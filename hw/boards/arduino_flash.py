"""Builds the firmware with avr-gcc, and loads it with avrdude."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from hw.boards.arduino_port import Port
from hw.errors import DeviceError, SetupError

SOURCE = Path(__file__).with_name("firmware")
BOOT_LOADER_BAUD = {"uno": 115200, "nano": 115200, "nano-old": 57600}

_FLAGS = ("-mmcu=atmega328p", "-DF_CPU=16000000UL", "-std=gnu11", "-O2", "-Wall", "-Wextra")
_UPLOAD_S = 20  # an upload takes a few seconds; at the wrong speed avrdude tries for a minute


def build(folder: Path, source: Path = SOURCE) -> Path:
    """Compile the firmware into `folder`, and return its Intel HEX file."""
    elf, image = folder / "pupilbox.elf", folder / "pupilbox.hex"
    for step in (
        [_tool("avr-gcc"), *_FLAGS, *map(str, sorted(source.glob("*.c"))), "-o", str(elf)],
        [_tool("avr-objcopy"), "-O", "ihex", "-j", ".text", "-j", ".data", str(elf), str(image)],
    ):
        done = subprocess.run(step, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise SetupError(
                f"The firmware did not build:\n{_last_lines(done.stderr)}\n"
                "Check the compiler's library: sudo apt install gcc-avr avr-libc"
            )
    return image


def upload(image: Path, port: str, bauds: Sequence[int]) -> int:
    """Write and verify `image`, trying each boot loader speed. Return the one that worked."""
    avrdude, said = _tool("avrdude"), ""
    Port(port).close()  # avrdude would not notice that the daemon is using the board
    for baud in bauds:
        step = [avrdude, "-q", "-p", "atmega328p", "-c", "arduino", "-P", port, "-b", str(baud)]
        try:
            done = subprocess.run(
                [*step, "-D", "-U", f"flash:w:{image.name}:i"],
                cwd=image.parent,  # a colon in the path would split the argument
                capture_output=True,
                timeout=_UPLOAD_S,
            )
        except subprocess.TimeoutExpired as error:
            said = (error.stderr or b"no answer").decode(errors="replace")
            continue
        if done.returncode == 0:
            return baud
        said = done.stderr.decode(errors="replace")
    raise DeviceError(
        f"avrdude could not flash the board on {port} at {' or '.join(map(str, bauds))} baud:\n"
        f"{_last_lines(said)}\n"
        "Check that it is an Uno or Nano with an ATmega328P, and that pins 0 and 1 are free."
    )


def _tool(name: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise SetupError(
            f"{name} is not installed. Install it with: sudo apt install gcc-avr avr-libc avrdude"
        )
    return path


def _last_lines(text: str) -> str:
    return "\n".join([f"  {line}" for line in text.splitlines() if line.strip()][-5:])
