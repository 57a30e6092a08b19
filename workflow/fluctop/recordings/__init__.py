"""The user's own recordings, read from their files into one form."""
