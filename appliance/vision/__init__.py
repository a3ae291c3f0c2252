"""Image to measurement. Nothing here reads a clock, and only `loading` reads a file."""
