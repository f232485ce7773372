"""Results: frozen data, with its doubts, its JSON and its frame. `report` draws views of it."""
