"""Pictures, for files and for terminals."""
