"""From a Pyomo path model to sparse matrices over all scenarios."""
