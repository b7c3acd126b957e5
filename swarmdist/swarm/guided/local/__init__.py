"""The descent in a trust region."""
