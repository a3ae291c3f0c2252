"""Read a pupil trace from any format that `docs/traces.md` lists."""

from appliance.recording.trace import ReadOptions, Trace, read_trace, read_traces

__all__ = ["ReadOptions", "Trace", "read_trace", "read_traces"]
