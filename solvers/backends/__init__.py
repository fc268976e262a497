"""The solvers, behind one matrix interface."""
