"""The sources of proposals, and the draws and scores that they share."""
