"""What every part shares: errors, names, files, tables and executors."""
