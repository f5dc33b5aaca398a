"""The kinds of result. Each says which columns it keeps, how it is summed, and which measures it gives."""
