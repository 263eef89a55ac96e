"""Finding and loading policies, built in or a user's own."""
