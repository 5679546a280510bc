delete from doc where id <> 3 and pages < (select count(*) from wide) returning title
