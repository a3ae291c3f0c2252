"""The running box: its state and commands, the loop, and the live recorder."""
