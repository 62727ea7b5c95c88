"""One solve: the public call, its options, its log, its worker processes and its report."""
