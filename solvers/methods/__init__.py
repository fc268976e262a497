"""Ways to optimise a view of a program."""
