"""Published prices in the forms that a shop's platform takes."""
