"""The files that are ours to write, outside a store: outputs, and the cache."""
