"""The public core, on which every model is built."""
