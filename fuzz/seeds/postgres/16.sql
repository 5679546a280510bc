select * from doc, rows from (generate_series(1, 4 / pages), unnest(array[title])) with ordinality t (a, b)
