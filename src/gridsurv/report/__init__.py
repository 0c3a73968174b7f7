"""The reports that the ``gridsurv`` command writes. Nothing here is public."""
