"""Draw schematics of small networks, with a panel for each variable and limit, joined by net names."""
