"""What is assumed about objects and sensors: validated, and read from and written to TOML."""
