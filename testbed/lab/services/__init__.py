"""Web servers, name servers, resolvers and a CA, from the distribution's own programs."""
