"""What every layer shares: errors, samples and events, traces, text files and workers."""
