"""Read our own TOML formats, for models and for hardware."""
