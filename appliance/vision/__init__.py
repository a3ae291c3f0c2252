"""Image to measurement. Nothing here reads a file or a clock."""
