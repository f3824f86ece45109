"""Plants, the closed loop, traces and campaigns."""
