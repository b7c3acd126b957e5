"""Study files: one TOML file that states a problem and how to run it."""
