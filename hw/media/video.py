"""Video files, read as grey frames with their true timestamps."""

from __future__ import annotations

import contextlib
import heapq
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from av.container import InputContainer
from av.video.frame import VideoFrame
from numpy.typing import NDArray

from hw.cameras.camera import Frame
from hw.errors import SetupError
from hw.media.kinds import check_size

# FFmpeg will draw any text file as a video of a terminal.
_NOT_VIDEO = {"tty", "bin", "xbin", "adf", "idf"}
_LUMA_FIRST = {"yuv420p", "yuv422p", "yuv444p", "yuvj420p", "yuvj422p", "yuvj444p", "nv12"}
_NO_TIMESTAMPS = 0x80  # FFmpeg's flag for a raw stream, such as a Raspberry Pi's .h264
# FFmpeg takes a raw stream to be at 25 fps unless it states a rate. Offered this odd one instead,
# it shows whether the stream does.
_ODD_RATE = Fraction(7919, 317)
_SQUARE = 0.005  # pixels that are this near to square are left as they are
_FULL_RANGE = 2
_RESTART_S = 0.5  # stamps that go back by more than this have begun anew
_STRETCH = np.clip((np.arange(256) - 16) * 255 / 219 + 0.5, 0, 255).astype(np.uint8)


@dataclass(frozen=True)
class VideoInfo:
    """What a file's header claims. `frames` is 0 if it does not say, and may be wrong.

    Without `timed`, the file states no times, and `fps` is only a guess. `pixel_aspect` is a stored
    pixel's width over its height; frames, and `width_px`, are stretched to square pixels.
    """

    width_px: int
    height_px: int
    fps: float
    frames: int
    timed: bool = True
    pixel_aspect: float = 1.0
    duration_s: float | None = None
    """Given where `frames` is only worked out from it, and so is too high after a pause."""


def _open(path: Path, **options: str) -> InputContainer:
    if not path.is_file():
        raise SetupError(f"There is no video file at {path}. Check the path.")
    advice = "Give an mp4, avi, mkv, wmv or mov file that a video player can open."
    try:
        # A playlist could otherwise make FFmpeg open other hosts.
        container = av.open(
            f"file:{path.resolve()}", options={"protocol_whitelist": "file", **options}
        )
    except (av.FFmpegError, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SetupError(f"{path} cannot be read as a video ({cause}). {advice}") from error
    streams = container.streams.video
    if container.format.name in _NOT_VIDEO or not streams or streams[0].codec_context is None:
        container.close()
        raise SetupError(f"{path} holds no video. {advice}")
    return container


def probe_video(path: Path, need_times: bool = True) -> VideoInfo:
    """Return the size and rate of a video. Raise SetupError if it is none, or has no times."""
    with _open(path) as container:
        stream, name = container.streams.video[0], container.format.name
        aspect = float(stream.sample_aspect_ratio or 1)
        aspect = 1.0 if abs(aspect - 1) < _SQUARE else aspect
        width_px = max(1, round(stream.width * aspect))
        check_size(path, max(width_px, stream.width), stream.height)
        fps, timed = float(stream.average_rate or stream.guessed_rate or 25), True
        if container.format.flags & _NO_TIMESTAMPS or name.endswith(("_pipe", "image2")):
            with _open(path, framerate=str(_ODD_RATE)) as again:
                stated = again.streams.video[0].codec_context.framerate
            timed = bool(stated) and stated != _ODD_RATE
            fps = float(stated) if timed else fps
        if need_times and not timed:
            raise SetupError(
                f"{path} has no times and states no frame rate. Give the camera's rate to "
                "pupilbox measure with --fps, or add it: ffmpeg -r RATE -i FILE -c copy eye.mp4"
            )
        duration_s = None if stream.frames else (container.duration or 0) / av.time_base
        frames = stream.frames or round((duration_s or 0) * fps)
        return VideoInfo(width_px, stream.height, fps, frames, timed, aspect, duration_s)


def read_video(path: Path, need_times: bool = True) -> Generator[Frame, None, None]:
    """Yield every frame, timed from the first. A broken one has no image."""
    info = probe_video(path, need_times)
    period_s = 1 / info.fps
    with _open(path) as container:
        first_s: float | None = None
        time_s, decoded = -period_s, False
        for number, (stamp_s, image) in enumerate(_decode(container)):
            if stamp_s is not None and (first_s is None or stamp_s - first_s < time_s - _RESTART_S):
                first_s = stamp_s - (time_s + period_s)
            if stamp_s is None or first_s is None or stamp_s - first_s <= time_s:
                time_s += period_s if stamp_s is None else 1e-3
            else:
                time_s = stamp_s - first_s
            if image is not None and info.pixel_aspect != 1:
                size = max(1, round(image.shape[1] * info.pixel_aspect)), image.shape[0]
                image = cv2.resize(
                    image,
                    size,
                    interpolation=cv2.INTER_AREA if info.pixel_aspect < 1 else cv2.INTER_LINEAR,
                )
            decoded = decoded or image is not None
            yield Frame(image, time_s, number)
    if not decoded:
        raise SetupError(f"No frame of {path} could be decoded. The file is empty or damaged.")


def _decode(container: InputContainer) -> Iterator[tuple[float | None, NDArray[Any] | None]]:
    stream = container.streams.video[0]
    stream.codec_context.thread_count = 1  # threads would hide which packet was broken
    tick_s = float(stream.time_base or 0)
    # Frames leave the decoder in the order they are shown, so each takes the earliest stamp left.
    # That also mends AVI, which stamps reordered frames in the order they are stored.
    stamps: list[int] = []
    broken: list[int] = []
    for packet in _packets(container):
        stamp = None if packet is None else packet.pts if packet.pts is not None else packet.dts
        try:
            pictures = stream.codec_context.decode(packet)
        except av.FFmpegError:
            if stamp is not None:
                heapq.heappush(broken, stamp)
            elif packet is not None:
                yield None, None
            continue
        if stamp is not None and packet is not None and not packet.is_discard:
            heapq.heappush(stamps, stamp)
        for picture in pictures:
            if container.format.name != "avi" and picture.pts is not None:
                while stamps and stamps[0] < picture.pts:  # the decoder dropped it silently
                    heapq.heappush(broken, heapq.heappop(stamps))
            shown = heapq.heappop(stamps) if stamps else picture.pts
            while broken and shown is not None and broken[0] <= shown:
                yield heapq.heappop(broken) * tick_s, None
            image = None if picture.is_corrupt else _grey(picture)
            yield None if shown is None else shown * tick_s, image
    for stamp in sorted(broken):
        yield stamp * tick_s, None


def _packets(container: InputContainer) -> Iterator[av.Packet[Any] | None]:
    """Yield packets up to the end, or to where a cut file stops; then None, which flushes."""
    with contextlib.suppress(av.FFmpegError):
        yield from (packet for packet in container.demux(video=0) if packet.size)
    yield None


def _grey(picture: VideoFrame) -> NDArray[Any]:
    name = picture.format.name
    if name in _LUMA_FIRST:
        plane = picture.planes[0]
        rows = np.frombuffer(memoryview(plane), np.uint8, plane.line_size * picture.height)
        luma = rows.reshape(picture.height, -1)[:, : picture.width]
        full = name.startswith("yuvj") or picture.color_range == _FULL_RANGE
        return luma.copy() if full else cv2.LUT(luma, _STRETCH)
    deep = picture.format.components[0].bits > 8
    return np.ascontiguousarray(picture.to_ndarray(format="gray16le" if deep else "gray"))
