"""What every part of the package shares: errors, messages, files, tables and executors."""
