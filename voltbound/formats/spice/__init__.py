"""Translate a part's SPICE model, as its maker ships it, into plain elements that can run no command.

No text of the file reaches the simulator. Each card in use is parsed, its parameters are evaluated, and it is written
anew from numbers and safe names. So a form is either understood here, or refused with its file and line.
"""
