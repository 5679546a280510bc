select * from project p left join doc d on d.project_id = p.id and d.id > 2 full join person e on e.id = d.id
