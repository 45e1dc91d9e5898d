"""Open files, folders, archives and workbooks as sheets, which are lines of text."""
