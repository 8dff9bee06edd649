"""The `vtrack` command. Each module is a subcommand, and imports heavy libraries only to run."""
