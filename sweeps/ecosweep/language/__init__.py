"""Expressions and the equations made of them: parse, print, differentiate, rewrite."""
