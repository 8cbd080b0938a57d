"""Learning the echo in hardware: block LMS, its tuning, and its model."""
