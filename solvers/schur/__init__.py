"""An interior-point solver for two-stage problems, whose time and memory grow in step with the scenarios."""
