"""Serial devices: bytes in, samples out."""
