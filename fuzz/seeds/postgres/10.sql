update doc set (title, pages) = (select name, salary from person where id = 2), project_id = 1 where id <> 3 returning *
