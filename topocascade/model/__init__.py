"""What a user describes: topologies, distributions, networks, links and attacks."""
