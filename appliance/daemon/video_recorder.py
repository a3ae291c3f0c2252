"""Saves a recording's video from a thread of its own, so that rows never wait for it."""

from __future__ import annotations

from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Any

from appliance.core.workers import Worker
from appliance.daemon.faults import Faults
from appliance.vision.view import Image

if TYPE_CHECKING:
    from appliance.recording.video import VideoWriter

_WAITING_BYTES = 32_000_000
_SAVE_EVERY_S = 0.05
_SYNC_EVERY_S = 0.25


def load_encoder() -> type[VideoWriter]:
    """Import the video writer. FFmpeg is large, and often not needed."""
    from appliance.recording.video import VideoWriter

    return VideoWriter


class VideoRecorder:
    """Queues a recording's pictures, and encodes them.

    When the encoder or the disk falls behind, new pictures are dropped and counted.
    """

    def __init__(self, path: Path, fps: float, faults: Faults) -> None:
        self._writer, self._faults = load_encoder()(path, fps), faults
        self._waiting: deque[tuple[Image, float]] = deque()
        self._synced_s = 0.0
        self._taken = self.dropped = 0
        self.stopped = ""
        self._failed = False
        self._worker = Worker("video", self._save, _SAVE_EVERY_S)

    def begin(self) -> None:
        """Start saving, now that the folder is there."""
        self._worker.start()

    def offer(self, image: Image | None, time_s: float) -> int | None:
        """Return the place that a picture will have in the video, or None if it gets none."""
        if image is None or self.stopped or time_s < 0:
            return None
        if len(self._waiting) * image.nbytes >= _WAITING_BYTES:
            self.dropped += 1
            self._faults.warn(
                "video frames",
                f"The video lacks {self.dropped} frames, as the disk or the processor fell "
                "behind. Their samples are saved. A smaller picture or a faster disk would help.",
            )
            return None
        self._waiting.append((image, time_s))
        self._taken += 1
        return self._taken - 1

    def stop(self, why: str) -> None:
        """Take no more pictures. The rest of the recording goes on."""
        if not self.stopped:
            self.stopped = why
            self._faults.warn("video", f"The video has stopped: {why}. Samples are still saved.")

    def close(self) -> dict[str, Any]:
        """Finish the file, and return what `recording.json` says of it."""
        self._worker.stop()
        try:
            self._writer.close()
        except OSError as error:
            self.stop(f"it cannot be written ({error.strerror})")
        frames = self._writer.frames
        lost = self.dropped + self._taken - frames
        return {"frames": frames, "lost_frames": lost, "stopped": self.stopped or None}

    def _save(self) -> None:
        try:
            while self._waiting and not self._failed:
                image, time_s = self._waiting.popleft()
                self._writer.add(image, time_s)
                if time_s - self._synced_s > _SYNC_EVERY_S:
                    self._synced_s = time_s
                    self._writer.sync()
        except Exception as error:
            # A later picture would take this one's place, and no longer match its row.
            self._failed = True
            self.stop(f"it cannot be written ({getattr(error, 'strerror', None) or repr(error)})")
            self._waiting.clear()
