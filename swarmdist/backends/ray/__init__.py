"""The Ray back end. Import `session` first: it sets what Ray reads as it is imported."""
