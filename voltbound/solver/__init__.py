"""One solve: the public call, its options, its worker processes and its report."""
