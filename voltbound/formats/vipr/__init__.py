"""Read and write certificates in version 1.1 of the VIPR format, by Cheung, Gleixner and Steffy (2017)."""
