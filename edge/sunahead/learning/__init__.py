"""What the agent learns on site, and how it knows how it is doing."""
