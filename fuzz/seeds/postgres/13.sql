select d.id from doc d join person p on p.id = d.title::int / 10 where 10 / pages > 2 and pin::int > 0 for share of d
