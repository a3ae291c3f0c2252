"""A USB (V4L2) camera. OpenCV's reader hides sequence numbers, so this uses the ioctls."""

from __future__ import annotations

import ctypes
import errno
import mmap
from collections.abc import Callable

import numpy as np

from hw.cameras import v4l2
from hw.cameras.camera import CameraMode, Frame, Timing
from hw.cameras.pixels import FORMATS, decode
from hw.clock import Clock
from hw.errors import DeviceError, SetupError

_BUFFERS = 4
_BLANK_LEVELS = 16
_FIRST_FRAMES = 20  # by which a driver's stamps are judged
_OLDEST_STAMP_S, _LATEST_STAMP_S = -10.0, 0.002  # from now
_BY_ARRIVAL = (
    "The camera's driver gives no usable times, so each frame is timed when it arrives. That can "
    "be late by up to a frame. Measure the delay with `pupilbox latency`, or use another camera."
)
_ADVICE = {
    errno.ENOENT: "Plug it in, or name one from /dev/v4l/by-id as camera.device in the rig file.",
    errno.EACCES: "Add this user to the group 'video', and log in again.",
    errno.EBUSY: "Another program is using it; stop that one.",
    errno.ENOTTY: "That is no camera; name one from /dev/v4l/by-id.",
    errno.ENOSPC: "USB has too little bandwidth; use MJPG, a smaller size or a lower rate.",
}


class UsbCamera:
    """A Camera for USB. A frame has the kernel's timestamp and sequence number.

    uvcvideo stamps a frame when its first packet arrives, which is after the exposure. So half of a
    manual exposure and the mode's `delay_ms` are taken off.
    """

    def __init__(
        self,
        device: str,
        mode: CameraMode,
        clock: Clock,
        open_node: Callable[[str], v4l2.Node] = v4l2.KernelNode,
    ) -> None:
        self._device, self._mode, self._clock, self._open_node = device, mode, clock, open_node
        self._node: v4l2.Node | None = None
        self._maps: list[mmap.mmap] = []
        self._format = v4l2.Format()
        self._number = -1
        self._sequence: int | None = None
        self._last_data = b""
        self._format_name = ""
        self._first_stamps_usable: list[bool] = []
        self.timing = Timing(delay_ms=mode.delay_ms)

    def open(self) -> list[str]:
        if ctypes.sizeof(ctypes.c_void_p) != 8:
            raise SetupError("The USB camera driver needs a 64-bit system. Install a 64-bit image.")
        try:
            node = self._node = self._open_node(self._device)
            self._check_kind(node)
            warnings = self._choose_format(node) + self._set_controls(node)
            self._start(node)
        except OSError as error:
            self.close()
            raise self._failure("cannot be opened", error) from error
        except SetupError:
            self.close()
            raise
        return warnings

    def read(self, timeout_s: float) -> Frame | None:
        if self._node is None:
            raise DeviceError(f"The camera {self._device} is not open.")
        try:
            if not self._node.wait(timeout_s):
                return None
            ready = self._take_ready(self._node)
            # With every buffer full the camera has been dropping frames: all of these are old.
            frame = self._frame(ready[-1]) if 0 < len(ready) < len(self._maps) else None
            for buffer in ready:
                self._node.ioctl(v4l2.QBUF, buffer)
        except OSError as error:
            raise self._failure("was lost", error) from error
        return frame

    def close(self) -> None:
        for memory in self._maps:
            memory.close()
        if self._node is not None:
            self._node.close()
        self._node, self._maps, self._sequence = None, [], None

    def _failure(self, what: str, error: OSError) -> DeviceError:
        advice = _ADVICE.get(error.errno or 0, "Check its cable.")
        return DeviceError(f"The camera {self._device} {what} ({error.strerror}). {advice}")

    def _check_kind(self, node: v4l2.Node) -> None:
        found = v4l2.Capability()
        node.ioctl(v4l2.QUERYCAP, found)
        needed = v4l2.CAP_VIDEO_CAPTURE | v4l2.CAP_STREAMING
        if found.device_caps & needed != needed:
            raise SetupError(
                f"{self._device} gives no pictures; it may be the camera's metadata node. "
                "Use the name in /dev/v4l/by-id that ends in video-index0."
            )

    def _try_format(self, node: v4l2.Node, name: str) -> tuple[bool, float] | None:
        """Set a format. Return whether the size is as asked, and the rate; None if it lacks it."""
        mode, code = self._mode, v4l2.fourcc(name)
        got = v4l2.Format(v4l2.VIDEO_CAPTURE, 0, mode.width_px, mode.height_px, code)
        node.ioctl(v4l2.S_FMT, got)
        if got.pixelformat != code:
            return None
        self._format, self._format_name = got, name
        rate = v4l2.StreamParameters(v4l2.VIDEO_CAPTURE, 0, 0, 1000, round(mode.fps * 1000))
        try:
            node.ioctl(v4l2.S_PARM, rate)
        except OSError as error:
            if error.errno not in (errno.ENOTTY, errno.EINVAL):  # some have one fixed rate
                raise
        exact = (got.width, got.height) == (mode.width_px, mode.height_px)
        return exact, rate.denominator / max(1, rate.numerator)

    def _choose_format(self, node: v4l2.Node) -> list[str]:
        mode = self._mode
        names = [mode.pixel_format] if mode.pixel_format else list(FORMATS)
        offers = {name: offer for name in names if (offer := self._try_format(node, name))}
        if not offers:
            raise SetupError(
                f"The camera {self._device} does not offer {' or '.join(names)}. "
                "`v4l2-ctl --list-formats-ext` shows what camera.format can be."
            )
        # The first wins a tie, so compression is used only where it buys size or rate.
        best = max(
            offers, key=lambda name: (offers[name][0], min(offers[name][1], mode.fps * 0.98))
        )
        self._try_format(node, best)
        exact, fps = offers[best]
        if not exact:
            # A region or a scale in pixels would silently mean something else.
            raise SetupError(
                f"The camera {self._device} cannot give {mode.width_px} x {mode.height_px} pixels. "
                f"Set camera.width_px and height_px to {self._format.width} and "
                f"{self._format.height}, its nearest size."
            )
        if abs(fps / mode.fps - 1) > 0.02:
            return [f"The camera was asked for {mode.fps:g} frames a second and gives {fps:.4g}."]
        return []

    def _set_controls(self, node: v4l2.Node) -> list[str]:
        mode, warnings = self._mode, []
        self._control(node, v4l2.CID_EXPOSURE_PRIORITY, 0)  # or the rate drops in the dark
        wanted, manual = [], False
        if mode.exposure_ms is not None:
            manual = self._control(node, v4l2.CID_EXPOSURE_AUTO, v4l2.EXPOSURE_MANUAL) in (1, None)
            if not manual:
                warnings.append("The camera was asked for manual exposure and stays automatic.")
            wanted.append(("exposure_ms", v4l2.CID_EXPOSURE, round(mode.exposure_ms * 10), 0.1))
        if mode.gain is not None:
            wanted.append(("gain", v4l2.CID_GAIN, mode.gain, 1))
        # A lens that hunts changes the pupil's apparent size.
        motor = self._control(node, v4l2.CID_FOCUS_AUTO, 0) is not None
        if mode.focus is not None:
            wanted.append(("focus", v4l2.CID_FOCUS, round(mode.focus), 1))
        elif motor:
            warnings.append(
                "The camera's autofocus is turned off, and its lens stays where it was. Set "
                "camera.focus; `v4l2-ctl --list-ctrls` gives the range as focus_absolute."
            )
        for name, control, value, unit in wanted:
            actual = self._control(node, control, value)
            if name == "exposure_ms":
                self.timing.half_exposure_ms = actual / 20 if actual and manual else 0.0
            if actual != value:
                has = "has no such control" if actual is None else f"uses {actual * unit:g}"
                warnings.append(f"The camera was asked for {name} {value * unit:g} and {has}.")
        return warnings

    @staticmethod
    def _control(node: v4l2.Node, control: int, value: int) -> int | None:
        """Set a control and return what it reads back; None if there is no such control."""
        setting = v4l2.Control(control, value)
        for request in (v4l2.S_CTRL, v4l2.G_CTRL):
            try:
                node.ioctl(request, setting)
            except OSError as error:
                if error.errno == errno.ENODEV:
                    raise
                if request == v4l2.G_CTRL:
                    return None
        return int(setting.value)

    def _start(self, node: v4l2.Node) -> None:
        request = v4l2.BufferRequest(_BUFFERS, v4l2.VIDEO_CAPTURE, v4l2.MEMORY_MMAP)
        node.ioctl(v4l2.REQBUFS, request)
        for index in range(request.count):
            buffer = v4l2.Buffer(index, v4l2.VIDEO_CAPTURE, memory=v4l2.MEMORY_MMAP)
            node.ioctl(v4l2.QUERYBUF, buffer)
            self._maps.append(node.map(buffer.offset, buffer.length))
            node.ioctl(v4l2.QBUF, buffer)
        node.ioctl(v4l2.STREAMON, ctypes.c_uint32(v4l2.VIDEO_CAPTURE))

    def _take_ready(self, node: v4l2.Node) -> list[v4l2.Buffer]:
        ready: list[v4l2.Buffer] = []
        while len(ready) < len(self._maps):
            buffer = v4l2.Buffer(0, v4l2.VIDEO_CAPTURE, memory=v4l2.MEMORY_MMAP)
            try:
                node.ioctl(v4l2.DQBUF, buffer)
            except BlockingIOError:
                break
            ready.append(buffer)
        return ready

    def _frame(self, buffer: v4l2.Buffer) -> Frame | None:
        # The kernel's count starts again with each stream; ours goes on.
        step = 1 if self._sequence is None else (buffer.sequence - self._sequence) % 2**32
        self._number += step if 0 < step < 2**31 else 1
        self._sequence = buffer.sequence
        earlier_ms = (self.timing.half_exposure_ms or 0) + self.timing.delay_ms
        capture_s = self._stamp_s(buffer) - earlier_ms / 1000
        damaged = buffer.flags & v4l2.FLAG_ERROR or not buffer.bytesused
        data = self._maps[buffer.index][: buffer.bytesused]
        shape = self._format.width, self._format.height, self._format.bytesperline
        image = None if damaged else decode(data, self._format_name, *shape)
        repeated, self._last_data = data == self._last_data, data
        # A sensor has noise, so the very same picture again is an old one under a new time.
        if repeated and image is not None and np.ptp(image) > _BLANK_LEVELS:
            return None
        return Frame(image, capture_s, self._number)

    def _stamp_s(self, buffer: v4l2.Buffer) -> float:
        """Return the kernel's stamp; or the time now, if the stamps were never usable.

        Stamps that begin well and go wrong later are passed on, since something has broken.
        """
        now_s, first = self._clock.now_s(), self._first_stamps_usable
        stamp_s = float(buffer.seconds + buffer.microseconds / 1e6)
        if len(first) < _FIRST_FRAMES and first != [True, True]:
            first.append(_OLDEST_STAMP_S < stamp_s - now_s < _LATEST_STAMP_S)
        if not buffer.flags & v4l2.FLAG_MONOTONIC or first.count(False) >= _FIRST_FRAMES / 2:
            self.timing.doubt = _BY_ARRIVAL
            return now_s
        return stamp_s
