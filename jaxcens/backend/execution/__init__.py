"""How a pure function is run: blocks, threads, devices, compiling and retries."""
