"""Far-field files, each read as one block of rows for each frequency."""
