select json_extract('{}', pin) a, group_concat(name, '/' order by id) from (person join wide using (id)) where id = ? group by pin
