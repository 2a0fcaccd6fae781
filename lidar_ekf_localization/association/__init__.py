"""Which feature is which landmark."""
