"""The engine that gives relaxations to HiGHS, as the digital counterpart of the analog one."""
