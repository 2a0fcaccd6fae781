"""Benchmarks; run one with `./run bench NAME`."""
