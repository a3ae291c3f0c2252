"""Eye trackers as sources of samples, in place of the camera."""
