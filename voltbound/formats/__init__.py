"""Read model files, and write solutions and waveforms. Each format has a module or a folder of its own.

To add a model format:

1. Write a function `read_xyz(source: Source) -> Problem` in a new module here; `lp/reader.py` is a pattern to follow.
   `source.text` is the file, already decompressed and decoded. Fill a `Builder` with the variables, rows and
   objective, and return `problem_of(builder.model(source.path))`.
2. Raise `source.error(cause, line)` for a fault, and call `source.note(text, line)` for a warning. Give a
   warning a `kind` if every line could cause it.
   `voltbound.parsing.words` parses numbers and suggests spellings. Call `size_limits.check_nonzeros` before taking
   memory in proportion to the file.
3. Add the extension to `_READERS` in `reader.py`, through a wrapper if the module is slow to import.
   `voltbound.read` and every command then accept it. A binary format also goes into `_BINARY` there.
4. Describe it in docs/reference/formats.md and in the docstring of `read`, and add tests.

An output format is a function that builds the text and passes it to `writing.write_text`; see `waveforms.py`.
"""
