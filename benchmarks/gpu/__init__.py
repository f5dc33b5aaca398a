"""What a study asks of a GPU and of its host, counted from programs that are compiled with no device."""
