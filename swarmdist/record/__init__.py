"""What a run leaves behind: the journal, the ledger of counts that derives from it, and the result."""
