"""The rig file's `storage` section."""

from __future__ import annotations

from pathlib import Path

from pydantic import Field, model_validator

from appliance.config.section import FilePath, Section, problem


class StorageSettings(Section):
    """Where recordings go, and what they hold."""

    folder: FilePath = Path("recordings")
    """Recordings started on a running box go in here. Unset, in the working folder."""
    video: bool = False
    """Also save the camera's pictures, as eye.mkv."""
    warn_free_mb: float = Field(1000, ge=0)
    """Warn when the disk has less room than this."""
    video_stop_free_mb: float = Field(250, ge=0)
    """Stop the video at this, to leave the rest for samples and events."""

    @model_validator(mode="after")
    def _warning_first(self) -> StorageSettings:
        if self.video and self.warn_free_mb < self.video_stop_free_mb:
            message = f"must be at least video_stop_free_mb ({self.video_stop_free_mb:g})."
            raise problem(message, "warn_free_mb")
        return self
