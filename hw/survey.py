"""Lists what is plugged in. It starts no stream, drives no pin and opens no serial port."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from serial.tools import list_ports

from hw.cameras import v4l2
from hw.cameras.pixels import FORMATS
from hw.errors import SetupError, require

# From videodev2.h. Each structure is a row of 32-bit words that begins with an index.
_ENUM_SIZES, _ENUM_INTERVALS, _DISCRETE = 0xC02C564A, 0xC034564B, 1
_MEMORY_TO_MEMORY = 0x8000
_MOST_ENTRIES = 200
# A Pi's own picture processors and ribbon ports, which give nothing without libcamera.
_NOT_CAMERAS = ("bcm2835-isp", "pispbe", "rp1-cfe", "unicam")
_MAKERS = {0x2341: "Arduino", 0x2A03: "Arduino", 0x1A86: "CH340", 0x0403: "FTDI"}
_CH340_IDS = ("1a86:7523", "1a86:7522", "1a86:5523")  # the same maker's hubs have no port


@dataclass(frozen=True)
class Mode:
    width_px: int
    height_px: int
    fps: float


@dataclass(frozen=True)
class FoundCamera:
    """A camera that is plugged in.

    A ribbon camera has an `index`, and a USB one a `device` and the `modes` that can be read.
    """

    name: str
    device: str | None = None
    index: int | None = None
    modes: tuple[Mode, ...] = ()

    @property
    def usable(self) -> bool:
        return self.index is not None or bool(self.modes)


@dataclass
class Survey:
    """All that is plugged in.

    `chips` has each GPIO chip's label, and `ports` each serial port's maker, if known.
    """

    cameras: list[FoundCamera] = field(default_factory=list)
    chips: list[str] = field(default_factory=list)
    ports: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


class _Words(ctypes.Structure):
    _fields_ = (("words", ctypes.c_uint32 * 13),)


def _entries(node: v4l2.Node, request: int, *given: int) -> Iterator[list[int]]:
    """Yield the words after `given` of each entry in one of the kernel's lists."""
    for index in range(_MOST_ENTRIES):
        entry = _Words((index, *given))
        try:
            node.ioctl(request, entry)
        except OSError as error:
            if error.errno in (errno.EINVAL, errno.ENOTTY):
                return
            raise
        yield list(entry.words)[1 + len(given) :]


def _modes(node: v4l2.Node) -> Iterator[Mode]:
    for code in map(v4l2.fourcc, FORMATS):
        for kind, *size in _entries(node, _ENUM_SIZES, code):
            # A range is a least, a most and a step: for the width, then for the height.
            width, height = size[:2] if kind == _DISCRETE else (size[1], size[4])
            for _, seconds, frames, *_ in _entries(node, _ENUM_INTERVALS, code, width, height):
                if seconds and frames:  # of a range, this is the fast end
                    yield Mode(width, height, round(frames / seconds, 2))


def lasting_name(path: Path, folder: Path) -> str:
    """Return a device's name in one of udev's folders, which survives replugging; or its own."""
    real = os.path.realpath(path)
    return str(next((a for a in sorted(folder.glob("*")) if os.path.realpath(a) == real), real))


def _usb_cameras(found: Survey, dev: Path, open_node: Callable[[str], v4l2.Node]) -> None:
    needed = v4l2.CAP_VIDEO_CAPTURE | v4l2.CAP_STREAMING
    for path in sorted(dev.glob("video[0-9]*"), key=lambda path: (len(path.name), path.name)):
        try:
            with contextlib.closing(open_node(str(path))) as node:
                about = v4l2.Capability()
                node.ioctl(v4l2.QUERYCAP, about)
                captures = about.device_caps & (needed | _MEMORY_TO_MEMORY) == needed
                if captures and about.driver.decode(errors="replace") not in _NOT_CAMERAS:
                    device = lasting_name(path, dev / "v4l" / "by-id")
                    name, modes = about.card.decode(errors="replace"), dict.fromkeys(_modes(node))
                    found.cameras.append(FoundCamera(name, device, modes=tuple(modes)))
        except OSError as error:
            fix = "Join the group 'video'." if error.errno == errno.EACCES else "Replug it."
            found.problems.append(f"{path} cannot be asked ({error.strerror}). {fix}")


def _ribbon_cameras(found: Survey) -> None:
    if not (tool := shutil.which("rpicam-hello")):
        return
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        said = subprocess.run([tool, "--list-cameras"], capture_output=True, timeout=20).stdout
        for index, name in re.findall(rb"(?m)^(\d+) : (\w+) \[", said):
            found.cameras.append(FoundCamera(name.decode(), index=int(index)))


def _chips(found: Survey, dev: Path) -> None:
    try:
        for path in sorted(dev.glob("gpiochip*")):
            gpiod = require("gpiod", "gpio")
            if not path.is_symlink() and gpiod.is_gpiochip_device(str(path)):
                with gpiod.Chip(str(path)) as chip:
                    found.chips.append(chip.get_info().label)
    except OSError as error:
        found.problems.append(f"GPIO cannot be asked ({error.strerror}). Join the group 'gpio'.")
    except SetupError as error:
        found.problems.append(f"GPIO cannot be asked. {error}")


def usb_devices(system: Path = Path("/sys")) -> dict[Path, str]:
    """Return each USB device's folder, with its vendor and product in hex, as lsusb shows them."""
    found = {}
    for folder in sorted(system.glob("bus/usb/devices/*")):
        with contextlib.suppress(OSError):  # an interface has no such files
            numbers = [(folder / name).read_text().strip() for name in ("idVendor", "idProduct")]
            found[folder] = ":".join(numbers)
    return found


def boards_with_no_port(system: Path = Path("/sys")) -> list[str]:
    """Return a problem for each CH340 serial chip that Linux has given no port."""
    return [
        f"A board with a CH340 chip is plugged in at USB {folder.name}, and has no serial port. "
        "Run `sudo apt remove brltty`, which claims such boards, and replug it. If there is still "
        "no port, the kernel lacks the ch341 driver, as JetPack 6 does: use a genuine Arduino."
        for folder, ids in usb_devices(system).items()
        if ids in _CH340_IDS and not any(folder.glob("*/tty*"))
    ]


def survey(
    dev: Path = Path("/dev"),
    open_node: Callable[[str], v4l2.Node] = v4l2.KernelNode,
    system: Path = Path("/sys"),
) -> Survey:
    """Return the cameras, the GPIO chips and the USB serial ports."""
    found = Survey(problems=boards_with_no_port(system))
    _usb_cameras(found, dev, open_node)
    _ribbon_cameras(found)
    _chips(found, dev)
    for port in sorted(list_ports.comports()):
        if port.vid is not None:
            name = lasting_name(Path(port.device), dev / "serial" / "by-id")
            found.ports[name] = _MAKERS.get(port.vid, "")
    return found
