"""Make a problem smaller and tighter before the search, and carry answers back."""
