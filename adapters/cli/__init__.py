"""The `online-bsi` command, one module for each subcommand."""
