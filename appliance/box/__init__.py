"""Wiring: builds a box from its settings, serves it, reloads it and checks it."""
