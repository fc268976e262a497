"""`forebay value`: a study's long-horizon value, its net present value, and the best of several sizes."""
