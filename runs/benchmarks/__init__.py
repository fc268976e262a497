"""Speed and memory as ratios within one run. Each module has `run(quick: bool) -> Report`."""
