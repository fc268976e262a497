"""Study files: a plant, its data and its question, in TOML."""
