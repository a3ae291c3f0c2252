"""Samples to events, and the gate. Causal and pure: nothing here reads a file or a clock."""
