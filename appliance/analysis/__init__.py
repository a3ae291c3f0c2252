"""After the fact: arrays in, arrays and data frames out. Nothing here reads or writes a file."""
