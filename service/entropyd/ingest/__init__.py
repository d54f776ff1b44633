"""From a request or an export to the store: parsing it, applying feeds and admitting streams."""
