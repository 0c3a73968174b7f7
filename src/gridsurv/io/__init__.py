"""Readers for users' own files: asset registers, logs of conditions and yearly ledgers."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
