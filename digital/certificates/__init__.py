"""Every check that earns a status: bounds from multipliers, rays, feasibility of points and bound propagation."""
