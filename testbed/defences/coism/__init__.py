"""CoISM (Hu, Zhu and Zou): monitors validate routes for each other, and warn of bogus ones."""
