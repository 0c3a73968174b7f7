"""Sensor readings, checked and stored for any number of pipelines."""
