"""What a run inherits: its own journal, other runs, and the user's designs and results."""
