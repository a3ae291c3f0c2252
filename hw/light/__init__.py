"""The STLAB light engine, its hub, and the spectrometer."""
