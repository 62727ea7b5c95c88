"""Read models that are kept as tables, in CSV files or in workbooks."""
