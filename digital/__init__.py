"""The digital controller: it has an engine solve convex relaxations, checks the answers, and proves the optimum."""
