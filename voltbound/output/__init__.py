"""Draw results as plots and as HTML pages."""
