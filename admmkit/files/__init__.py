"""The files that the command line reads and writes. Nothing here is public.

`reading.read` finds a file's format, and `limits` refuses what is too large. `text` and `excel`
yield rows of cells, and `layout` finds the header among them. `sheet` turns those, or the typed
columns of `arrow`, into numbers and text, and `table` or `edges` into a `Dataset`. `arrays` does
the same for NumPy, MATLAB, `matrix_market` and `h5ad`, and `networks` for GraphML and GML.
"""
