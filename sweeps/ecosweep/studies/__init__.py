"""Plain tables become a checked Model and Study."""
