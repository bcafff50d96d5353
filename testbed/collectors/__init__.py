"""From what route collectors recorded of an incident to a scenario that replays it."""
