"""The blocks from which programs are composed."""
