"""Attractors of many small ODE systems at once: arrays in, arrays out."""
