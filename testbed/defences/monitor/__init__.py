"""The route monitor of an AS, and the agent around it, on which AIRS and CoISM both stand."""
