"""A column's cells as amounts or as instants, and conditions on them."""
