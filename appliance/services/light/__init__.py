"""The running box's light: its commands, the protocol runner and the onset's measurement."""
