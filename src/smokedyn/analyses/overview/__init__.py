"""The pages and the table that gather what the other analyses found."""
