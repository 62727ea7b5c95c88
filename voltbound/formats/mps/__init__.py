"""Read the MPS and QPS formats."""
