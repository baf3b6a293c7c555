"""What the default flag and the lifetime share: their labels, and the back-test of PDs."""
