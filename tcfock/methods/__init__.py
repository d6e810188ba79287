"""Methods, which turn a gas into states."""
