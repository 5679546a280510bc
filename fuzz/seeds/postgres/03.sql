with recursive r as (select 1 id union select d.id from r join doc d on d.id > r.id) select * from r natural join wide
