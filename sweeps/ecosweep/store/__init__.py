"""Chunks on disk: a study's zarr store, its layout and its identity."""
