"""Closed forms, as functions of numbers. They know no instrument and no model."""
