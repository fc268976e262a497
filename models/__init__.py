"""Blocks, risk, programs and settlement."""
