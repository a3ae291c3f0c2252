"""Writes the eye video. Matroska needs no index, so the file plays up to wherever it was cut."""

from __future__ import annotations

import contextlib
import errno
import os
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import av.subtitles.stream  # or PyAV imports it at the first frame, while the box is armed
import numpy as np
from av.container import OutputContainer
from av.video.stream import VideoStream

from appliance.vision.view import Image

_TICK_S = Fraction(1, 1000)
_MUXER = {"cluster_time_limit": "100", "flush_packets": "1"}
# FFmpeg's own MPEG-4 encoder, at a fixed fine quality, with no frame held back for reordering.
_ENCODER = {"qmin": "2", "qmax": "2", "bf": "0", "g": "30", "threads": "1"}


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise OSError(error.errno or errno.EIO, error.strerror) from error


class VideoWriter:
    """Writes a recording's `eye.mkv`.

    The file is made at the first picture, and never over another. Failures are OSError.
    """

    def __init__(self, path: Path, fps: float) -> None:
        self._path, self._fps = path, fps
        self._descriptor: int | None = None
        self._container: OutputContainer | None = None
        self._stream: VideoStream | None = None
        self._tick = -1
        self.frames = 0

    def add(self, image: Image, time_s: float) -> None:
        """Add a grey picture, shown at `time_s` to the nearest free millisecond."""
        with _as_os_error():
            stream = self._stream = self._stream or self._open(*image.shape)
            layout = "gray" if image.dtype == np.uint8 else "gray16le"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), layout)
            frame.pts = self._tick = max(self._tick + 1, round(time_s / _TICK_S))
            frame.time_base = _TICK_S
            assert self._container
            self._container.mux(stream.encode(frame))
        self.frames += 1

    def sync(self) -> None:
        """Make what has been written survive a power cut."""
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def close(self) -> None:
        with _as_os_error(), contextlib.ExitStack() as steps:
            if self._descriptor is not None:
                steps.callback(os.close, self._descriptor)
                steps.callback(self.sync)
            if self._container is not None:
                steps.callback(self._container.close)
                if self._stream is not None:
                    self._container.mux(self._stream.encode(None))

    def _open(self, height_px: int, width_px: int) -> VideoStream:
        self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self._container = av.open(f"file:{self._path}", "w", "matroska", container_options=_MUXER)
        rate = Fraction(self._fps).limit_denominator(1001)
        stream = self._container.add_stream("mpeg4", rate, dict(_ENCODER))
        stream.width, stream.height, stream.pix_fmt = width_px, height_px, "yuv420p"
        stream.time_base = stream.codec_context.time_base = _TICK_S
        return stream
