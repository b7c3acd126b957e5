"""What a run found: its result, and the explanation of that from the recorded simulations."""
