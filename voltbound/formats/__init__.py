"""Read and write files, with a folder or a module for each format; `reader.py` chooses one by the file's extension."""
