"""Simulators that stand at the real drivers' boundaries."""
