"""Tables: a header that names the columns, and then a record in each row."""
