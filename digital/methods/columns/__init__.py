"""Linear programs with variable columns (the Dantzig-Wolfe bilinear problem)."""
