"""Describe nonideal components: a machine's data sheet, and the mismatch of one particular machine."""
