select rowid, [title], `pages`, 'd'.'id' from main.'doc' d indexed by by_pages where 5 not in (select id from vault) limit 1, 3
