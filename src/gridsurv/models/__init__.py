"""The lifetime models, one package each."""
