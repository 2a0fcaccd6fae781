"""Readers that stream recordings as messages."""
