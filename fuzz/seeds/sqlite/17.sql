update or ignore doc as d set id = id + 3, data = cast(title as blob) where id < 3 returning rowid, (select count(*) from doc)
