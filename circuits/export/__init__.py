"""The views of a circuit that people take away: SPICE decks, designators and schematics."""
