"""The user's own recordings: reading them, and measuring their fluctuations."""
