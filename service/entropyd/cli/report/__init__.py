"""`entropyd report`: from files to a page, with no service."""
