"""Errors against a reference, and the report."""
