"""Write a network as SPICE text."""
