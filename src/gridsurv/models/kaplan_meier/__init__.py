"""The nonparametric estimators of Kaplan and Meier, and of Turnbull."""
