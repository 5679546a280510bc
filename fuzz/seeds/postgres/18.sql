with u as (update wide set pages = 1 where id > 1 returning *) delete from doc using u where doc.id = u.id - 1 returning u.title
