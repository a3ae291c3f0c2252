"""Read a pupil trace from any format that `docs/reference/traces.md` lists."""

from appliance.core.trace import Trace
from appliance.recording.trace import ReadOptions, read_trace, read_traces

__all__ = ["ReadOptions", "Trace", "read_trace", "read_traces"]
