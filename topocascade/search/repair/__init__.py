"""The repair of an attack's damage: its schedule, and the search for the best order."""
