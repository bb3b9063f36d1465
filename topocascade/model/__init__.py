"""What a user describes: networks, values, links and dependencies; and one draw of it."""
