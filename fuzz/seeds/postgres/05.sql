select pin, count(*) filter (where id in (select project_id from doc)) from person group by pin having sum(salary) > 0
