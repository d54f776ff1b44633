"""From any format's records to counted symbols."""
