"""The nonlinear P-DCM, integrated in time."""
