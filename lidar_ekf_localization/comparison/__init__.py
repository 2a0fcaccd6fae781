"""Several replays side by side."""
