"""Reading earlier results and designs: from runs, exports, tables, and the files of other tools."""
