"""The running box: wiring, the loop, and supervision of devices."""
