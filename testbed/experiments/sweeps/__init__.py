"""Many runs of varied scenarios, and their statistics."""
