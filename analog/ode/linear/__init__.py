"""The sparse and dense factorisations of nodal matrices."""
