"""Algorithms behind ports and settings, ready for any host."""
