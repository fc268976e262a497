"""Study files, the command line, backtests, reports, reproductions and benchmarks."""
