"""Any table, to rows and columns of cells. A new file format belongs here. Start at `table`."""
