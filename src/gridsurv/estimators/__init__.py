"""scikit-learn estimators. Import them from ``gridsurv``, which loads only those that are used."""
