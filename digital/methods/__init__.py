"""The solution methods, with a folder for each source paper, and the choice among them."""
