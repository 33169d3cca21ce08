"""What `experiments.store` is made of: reading a store, deciding what to keep, and removing."""
