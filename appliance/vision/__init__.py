"""Image to measurement. Nothing here reads a clock, and only start-up code reads files."""
