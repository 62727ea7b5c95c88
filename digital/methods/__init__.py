"""The methods that prove an optimum, with a folder for each source paper, and the choice among them."""
