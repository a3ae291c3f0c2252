"""One reader per trace format. `appliance.recording.trace` is their only caller."""
