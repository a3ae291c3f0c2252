"""Trigger boards: GPIO pins, and the Arduino with its firmware."""
