"""Reading and writing the files that people make: text, tables, numbers and times."""
