select id from doc except select id from vault union all select max(salary) from person order by 1 limit 9
