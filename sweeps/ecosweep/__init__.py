"""Regime maps of small ODE models."""
