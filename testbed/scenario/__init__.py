"""What the user wrote, validated: the network, the events and what to expect."""
