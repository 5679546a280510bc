select title from doc where id = $1 or title = $2 or (id, pages) in (values (1, 2)) or amount between 1 and ratio
