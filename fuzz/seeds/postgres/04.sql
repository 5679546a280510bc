with doc as (select title from doc) select * from doc, (select pin from person) p where exists (select 1 from member)
