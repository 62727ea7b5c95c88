"""What the commands return, and how each result prints as text."""
