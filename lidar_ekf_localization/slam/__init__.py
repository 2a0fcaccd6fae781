"""Mapping landmarks while localizing among them."""
