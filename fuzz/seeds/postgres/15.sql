select distinct on (project_id) d.*, grouping(id) from doc d group by id, rollup (project_id) order by project_id, id
