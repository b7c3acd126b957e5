"""The user's files: finding them, fingerprinting them, and noticing edits."""
