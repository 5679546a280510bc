select sum(pages) over w, case when title like '1%' then data ->> 'a' end from doc window w as (order by id rows 1 preceding)
