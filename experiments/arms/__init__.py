"""An experiment's arms: their settings, the checks on them, and the steps that each one needs."""
