"""The papers' experiments. Each module has `run(data: Path | None) -> Report`; `data` holds real market files."""
