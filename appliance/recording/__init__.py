"""Recordings and traces on disk."""
