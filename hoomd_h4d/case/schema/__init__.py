"""The keys of a case file, in the file's own units, and the values that each may take."""
