"""Separate cutting planes for a mixed-integer program, without a simplex basis.

`separator.Separator.cuts` runs one round: each family adds its cuts to a shared pool, and the best are selected. The
families are in `covers` (knapsack and flow covers), `rounding` (mixed-integer rounding), `gomory` and `implications`
(cliques and implied bounds). `workspace` holds what they share. The loop over rounds is in `methods/branch/cutting.py`.

To add a family:

1. Write a module here with a function `separate_<family>(data, pool, rows)`; `covers.separate_covers` is the model.
   `data` is a `workspace.SeparationData`, with the rows, the bounds and the point to cut off, and `rows` says how many
   rows to scan. Bounds and values are indexed by *port*: row i is port i, and variable j is port m + j, where
   m = `len(data.rows.start) - 1` is the number of rows.
2. For each cut, add its terms to `pool.draft` and submit its right-hand side. For x_p + x_q <= 1, with ports p and q:

       add(pool.draft, p, 1.0)
       add(pool.draft, q, 1.0)
       submit(data, pool, 1.0)

   `add` and `submit`, from `workspace`, can be called only inside a Numba `@kernel`. A kernel cannot allocate, so
   allocate its work arrays in `separate_<family>`. `submit` scales the cut, discards it unless it is violated, and
   clears the draft. It does NOT check validity: the cut must hold at every feasible point of the mixed-integer program.
   A certificate uses a cut only if `note` has recorded the split from which it follows.
3. Call the function in `Separator.cuts`, beside the others. Pass `self.rows` to scan the model's rows only, or
   `program.rows` to include earlier cuts. A family that keeps state between rounds is a class, like `Implications`.
4. In `tests/digital/test_cuts.py`, add the family to `cuts_at` and to the test that no cut removes a feasible point,
   and give it a textbook example.
"""
