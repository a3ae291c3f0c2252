"""Writes colour pictures as a WebM video, which browsers play, also if it was cut short."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.video.stream import VideoStream
from numpy.typing import NDArray

_TICK_S = Fraction(1, 1000)
_OPTIONS = {"deadline": "realtime", "cpu-used": "8", "crf": "30", "b": "0", "lag-in-frames": "0"}


class WebmWriter:
    """A new file. The first picture sets its size, and others are fitted into that."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self._container = av.open(self._file, "w", format="webm")
        self._stream: VideoStream | None = None
        self._tick = -1

    def add(self, picture: NDArray[Any], time_s: float) -> None:
        """Add a BGR picture, to be shown at `time_s`."""
        stream = self._stream = self._stream or self._start(*picture.shape[:2])
        frame = av.VideoFrame.from_ndarray(_fitted(picture, stream.height, stream.width), "bgr24")
        self._tick = max(self._tick + 1, round(time_s / _TICK_S))
        frame.pts, frame.time_base = self._tick, _TICK_S
        self._container.mux(stream.encode(frame))

    def close(self) -> None:
        with self._file, self._container:
            if self._stream:
                self._container.mux(self._stream.encode())

    def _start(self, height: int, width: int) -> VideoStream:
        stream = self._container.add_stream("libvpx-vp9", options=_OPTIONS)
        assert isinstance(stream, VideoStream)
        stream.height, stream.width, stream.pix_fmt = height, width, "yuv420p"
        stream.codec_context.time_base, stream.codec_context.thread_count = _TICK_S, 1
        return stream


def _fitted(picture: NDArray[Any], height: int, width: int) -> NDArray[Any]:
    if picture.shape[:2] == (height, width):
        return picture
    scale = min(height / picture.shape[0], width / picture.shape[1])
    rows, columns = (max(1, int(side * scale)) for side in picture.shape[:2])
    sheet = np.zeros((height, width, 3), np.uint8)
    sheet[:rows, :columns] = cv2.resize(picture, (columns, rows), interpolation=cv2.INTER_AREA)
    return sheet
