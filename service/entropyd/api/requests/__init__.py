"""Reading a request: its parameters and its body."""
