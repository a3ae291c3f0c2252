"""Eye tracker drivers."""
