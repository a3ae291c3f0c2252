"""Typed settings: a profile for the species and experiment, and a rig file for the wiring."""
