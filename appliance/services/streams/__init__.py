"""Samples and events for other programs, over ZeroMQ and Lab Streaming Layer."""
