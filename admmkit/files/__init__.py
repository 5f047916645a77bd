"""The files that the command line reads and writes. Nothing here is public.

`reading.read` finds a file's format. `text` and `excel` yield rows of cells, `layout` finds the
header among them, `sheet` turns them into columns, and `table` or `edges` into a `Dataset`.
`arrays` does the same for the binary formats.
"""
