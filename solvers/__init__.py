"""Solvers."""

from .dp import *
