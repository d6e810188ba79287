"""The mean field: product states of the interacting gas, found without a many-body basis."""
