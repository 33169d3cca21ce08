"""The Hydra configuration groups, shipped as a package."""
