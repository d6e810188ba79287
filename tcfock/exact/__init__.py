"""Exact solutions of one and two particles, which do not depend on the many-body basis."""
