"""Which event code goes with a trigger, a sham or a marker. Live runs and replays share it."""

from __future__ import annotations

from appliance.config.trigger import CodeSettings
from appliance.core.events import Event
from appliance.core.markers import split_marker


def code_event(event: Event, settings: CodeSettings | None) -> Event | None:
    """Return the `code` row that an event calls for, as if it were sent at once; or None."""
    if settings is None:
        return None
    capture_s = event.capture_time_s
    if event.kind == "marker":
        about, capture_s = split_marker(event.detail)[0], event.time_s
        code = settings.markers.get(about)
    elif event.reason == "sham":
        code, about = settings.shams.get(event.kind), f"sham {event.kind}"
    else:
        code, about = settings.kinds.get(event.kind) if event.accepted else None, event.kind
    if code is None:
        return None
    cause = (settings.output, capture_s, event.frame, about)
    duration_s = settings.width_ms / 1000
    return Event(event.time_s, "code", True, "", *cause, duration_s, code, event.block, event.trial)
